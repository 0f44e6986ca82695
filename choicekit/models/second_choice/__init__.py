"""The second-choice model, which is the flexible family of the auto model. See `docs/auto.md`.

`walk` has its choice probabilities, `affinity` says how alike two items are, `prior` says what is plausible before
any data, and `posterior` gives the draws for a log. Arrays have a leading axis of draws, so that many are worked on
at once.
"""
