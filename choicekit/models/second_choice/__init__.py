"""The second-choice model: the flexible family behind `fit --model auto`. See `docs/auto.md`.

`walk` has its choice probabilities, `affinity` how alike two items are, `prior` what is plausible before any data,
and `posterior` the draws given a log. Arrays have a leading axis of draws, so that many are worked on at once.
"""
