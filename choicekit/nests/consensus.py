"""From sampled partitions to pair probabilities, one partition to report, and each item's confidence."""

import numpy as np

from choicekit.arrays import Floats, Ints, divide, groups, relabel
from choicekit.models.nested import nest_sums

_RAND_SLACK = 0.01


def pair_frequencies(samples: Ints) -> Floats:
    """(items, items): the share of the samples in which a pair shares a nest."""
    distinct, times = np.unique(samples, axis=0, return_counts=True)
    together = np.zeros((samples.shape[1],) * 2)
    for labels, weight in zip(distinct, times, strict=True):
        together += weight * (labels[:, None] == labels)
    return together / len(samples)


def _expected_rand(labels: Ints, evidence: Floats) -> float:
    right = np.where(labels[:, None] == labels, evidence, 1 - evidence)
    return float((right.sum() - len(labels)) / max(len(labels) * (len(labels) - 1), 1))


def partition_to_report(best: Ints, evidence: Floats, unit: Ints, rivals: Ints) -> Ints:
    """The best-scoring partition, unless the samples show it to be a gamble.

    With little data the best score is one of many near equals. Then the partition that expects to get the most
    pairs right (Binder's) is the better answer, and it leaves alone the items that nothing speaks for.
    """
    gains = evidence - 0.5
    gains[rivals[:, 0], rivals[:, 1]] = gains[rivals[:, 1], rivals[:, 0]] = -(len(best) ** 2)
    cautious = max(
        (_climb(start, gains, unit) for start in (unit, best)), key=lambda x: _expected_rand(x, evidence)
    )
    gamble = _expected_rand(best, evidence) < _expected_rand(cautious, evidence) - _RAND_SLACK
    return relabel(cautious if gamble else best)


def _climb(start: Ints, gains: Floats, unit: Ints) -> Ints:
    labels, spare, moved = relabel(start), len(start), True
    while moved:
        moved = False
        for members in groups(unit):
            pull = gains[members].sum(axis=0)
            pull[members] = 0
            by_nest = np.bincount(labels, pull, spare + 1)
            if by_nest.max() > by_nest[labels[members[0]]] + 1e-9:
                labels[members] = by_nest.argmax() if by_nest.max() > 0 else spare
                labels, moved = relabel(labels), True
    return labels


def confidence(labels: Ints, evidence: Floats, alone: Floats) -> Floats:
    """How likely each item is to be in its right place. `alone` is its chance of having no nest-mate.

    In a nest: its mean evidence with its nest-mates, or the chance of not belonging with another nest if lower.
    """
    own = labels[:, None] == np.arange(labels.max() + 1)
    mean = divide(nest_sums(evidence, labels) - own, np.bincount(labels) - own)
    placed = np.minimum(mean[own], 1 - np.where(own, 0, mean).max(axis=1))
    return np.clip(np.where(np.bincount(labels)[labels] > 1, placed, alone), 0, 1)
