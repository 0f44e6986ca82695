"""Assortment experiments: find close substitutes, fit choice models, predict any assortment."""
