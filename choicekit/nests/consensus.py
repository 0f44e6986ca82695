"""Summarise sampled partitions: each pair's probability, one partition to report, and each item's confidence."""

import numpy as np

from choicekit.arrays import Floats, Ints, divide, groups, relabel

_RAND_SLACK = 0.01


def pair_frequencies(samples: Ints) -> Floats:
    """(items, items): the share of the samples, (samples, items), in which each pair shares a nest."""
    distinct, times = np.unique(samples, axis=0, return_counts=True)
    together = np.zeros((samples.shape[1],) * 2)
    for labels, weight in zip(distinct, times, strict=True):
        together += weight * (labels[:, None] == labels)
    return together / len(samples)


def _expected_rand(labels: Ints, evidence: Floats) -> float:
    """The share of pairs that `labels` can expect to place right, given each pair's probability of sharing a nest."""
    right = np.where(labels[:, None] == labels, evidence, 1 - evidence)
    return float((right.sum() - len(labels)) / max(len(labels) * (len(labels) - 1), 1))


def partition_to_report(best: Ints, evidence: Floats, unit: Ints, cannot_link: Ints) -> Ints:
    """The best-scoring partition `best`, unless another can expect over 1% more of the pairs to be right.

    With little data the best score is one of many near equals. The partition that minimises Binder's (1978) loss,
    the expected number of wrong pairs, is then the better answer, and it leaves alone the items that nothing speaks
    for.

    `evidence` is (items, items). `unit` and `cannot_link` are as in `Constraints`, and the result obeys them.
    """
    gains = evidence - 0.5
    gains[cannot_link[:, 0], cannot_link[:, 1]] = gains[cannot_link[:, 1], cannot_link[:, 0]] = -(
        len(best) ** 2
    )
    cautious = max(
        (_binder_search(start, gains, unit) for start in (unit, best)),
        key=lambda x: _expected_rand(x, evidence),
    )
    risky = _expected_rand(best, evidence) < _expected_rand(cautious, evidence) - _RAND_SLACK
    return relabel(cautious if risky else best)


def _binder_search(start: Ints, gains: Floats, unit: Ints) -> Ints:
    """Move one unit at a time to its best nest, until no move raises the sum of `gains` over the pairs within nests."""
    labels, spare, moved = relabel(start), len(start), True
    while moved:
        moved = False
        for members in groups(unit):
            gain_by_item = gains[members].sum(axis=0)
            gain_by_item[members] = 0
            by_nest = np.bincount(labels, gain_by_item, spare + 1)
            if by_nest.max() > by_nest[labels[members[0]]] + 1e-9:
                labels[members] = by_nest.argmax() if by_nest.max() > 0 else spare
                labels, moved = relabel(labels), True
    return labels


def confidence(labels: Ints, samples: Ints) -> Floats:
    """(items,): the share of the samples, (samples, items), that place each item as `labels` does.

    An item on its own is placed right if it is alone in the sample too. An item in a nest is placed right if the
    sample keeps it with the largest part of that nest, and that part is also the largest of the sample's nest. Ties
    share the credit.
    """
    offsets = len(labels) * np.arange(len(samples))[:, None]
    ours, theirs = (labels + offsets).ravel(), (samples + offsets).ravel()
    _, part, sizes = np.unique(ours * len(ours) + theirs, return_inverse=True, return_counts=True)
    overlap = sizes[part]
    credit: Floats = (overlap > 1).astype(np.float64)
    for nest in (ours, theirs):
        largest = np.zeros(len(nest), dtype=np.int64)
        np.maximum.at(largest, nest, overlap)
        leading = overlap == largest[nest]
        credit = credit * divide(leading * overlap, np.bincount(nest, leading)[nest])
    alone = np.bincount(theirs)[theirs] == 1
    shares: Floats = np.where(np.bincount(ours)[ours] == 1, alone, credit).reshape(samples.shape).mean(axis=0)
    return shares
