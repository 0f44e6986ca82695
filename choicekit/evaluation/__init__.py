"""How good a model is: metrics, splits and simulation studies."""
