"""The prior over partitions, which every search for nests shares."""

import math

import numpy as np

from choicekit.arrays import Floats, Ints

NO_NESTS_PRIOR = 0.1


def log_factorials(most: int) -> Floats:
    return np.array([math.lgamma(number + 1) for number in range(most + 1)])


def log_prior(labels: Ints) -> float:
    """The log prior of a partition whose nests are numbered from 0 without gaps.

    For n items in k nests, the prior is

        P(k) / comb(n - 1, k - 1) * k! * product(size! for each nest) / n!

    So every ordered list of k sizes is equally likely. `P(k)` is `0.9 / n`, and 0.1 more for k = n, which is no
    nests.
    """
    log_factorial, sizes = log_factorials(len(labels)), np.bincount(labels)
    return float(count_prior(log_factorial)[len(sizes)] + log_factorial[sizes].sum())


def count_prior(log_factorial: Floats) -> Floats:
    """The terms of `log_prior` that depend only on the number of nests, indexed by that number."""
    n_units = len(log_factorial) - 1
    nests = np.arange(1, n_units + 1)
    chance = (1 - NO_NESTS_PRIOR) / n_units + NO_NESTS_PRIOR * (nests == n_units)
    lists = log_factorial[n_units - 1] - log_factorial[nests - 1] - log_factorial[n_units - nests]
    by_count = np.log(chance) - lists + log_factorial[nests] - log_factorial[n_units]
    return np.concatenate([[-np.inf], by_count, [-np.inf]])


def one_nest_given_logit(n_units: int) -> float:
    """Without an outside option, the chance that plain logit stands for one nest of everything. No data can tell."""
    each = (1 - NO_NESTS_PRIOR) / n_units
    return each / (2 * each + NO_NESTS_PRIOR)
