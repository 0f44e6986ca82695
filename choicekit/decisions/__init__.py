"""What to do with a model or before an experiment: plans, follow-ups, substitutes and assortments."""
