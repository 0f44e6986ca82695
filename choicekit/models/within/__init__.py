"""Nested logit within stores, days or segments. See `docs/within.md`.

`panel` holds the log. `estimate` fits the lambdas, with a free weight for each item in each stratum, and `residuals`
says how far the fit can be trusted. `non_buyers` estimates their share where the log has only sales. `fit` makes a
model of all that, and `standardise` makes counts from it for the families that take no strata.
"""
