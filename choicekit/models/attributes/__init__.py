"""Choice models with prices and other attributes. `docs/attributes.md` has the method.

`terms` turns `Cases` into the matrix of a linear utility, and `specify` chooses the terms. `logit`, `nested`, `classes`
and `mixed` are the families, each with its likelihood's exact derivatives. `fit` estimates any of them.
"""
