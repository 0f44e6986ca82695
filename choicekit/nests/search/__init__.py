"""The compiled core of the likelihood search: a Markov chain over partitions.

Each arm has a free rate, which turns the multinomial into independent Poisson counts. Given the rates the
likelihood is a sum over nests, so a move re-scores only the nests it touches. See `docs/method.md`.
"""
