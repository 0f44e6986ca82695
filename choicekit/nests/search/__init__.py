"""The compiled core of the likelihood search: Markov chain Monte Carlo over partitions. See `docs/method.md`.

Each arm has a free rate, which turns the multinomial into independent Poisson counts (Baker, 1994). Item i of nest
N then sells `rate_S * w_i * f_N(S) ** (lambda_N - 1)` in arm S. Given the rates the log-likelihood is a sum over
nests, so a move needs to score only the nests that it changes.

A *unit* is a group of items that must stay together, and is usually a single item. `power` multiplies the
log-likelihood, for annealing. At a `temperature` of 1 the moves sample the posterior, and at 0 they only improve.
"""
