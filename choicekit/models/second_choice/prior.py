"""The prior of the second-choice model, as a map from standard normal numbers to `Tastes`.

With `s_i` an item's centred log share, and `c_i` its crowding (the centred log of its mean affinity to the others):

    log pull_i      = popularity * s_i - 0.5 * c_i + noise
    logit loyalty_i = level + slope * s_i - relief * c_i + noise

`quitting` follows `loyalty` in part, and `Prior._full` and `Prior._low_rank` give the affinity. Each map returns
its value and its pullback, as `share_likelihood` explains.

The scales below were chosen on three Glasgow wards (see `docs/auto.md`). Most are themselves uncertain, so that a
log can overrule them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from choicekit.arrays import Floats, Ints, Reals, relabel
from choicekit.models.second_choice.affinity import Affinity, FullAffinity, Groupings, LowRankAffinity
from choicekit.models.second_choice.walk import TasteGradient, Tastes, Walk
from choicekit.models.share_likelihood import bounded_exp, logistic, softmax_pullback, sum_last

MOST_ITEMS_IN_FULL = 128

# Standard deviations are on the log or logit scale.
_FIRST_SD = 0.5  # of the first choices, around rough shares
_SCALE_SD = 0.3  # of each scale marked as uncertain
_MUTUAL_SD, _MUTUAL_SKEW = 0.55, 0.4  # uncertain. The skew allows a few very close pairs
_ONE_WAY_SD = 0.15  # uncertain
_POSITION_SD, _DIMENSIONS = 0.85, 3  # uncertain. Items near each other have the same neighbours
_LOADING_SD, _FACTORS = 2.0, 16  # uncertain
_GROUPING_MEAN, _GROUPING_SD, _GROUP_SD = -2.5, 1.5, 0.7  # of the odds of staying in a group
_POPULARITY, _POPULARITY_SD = 0.75, 0.15  # the power of an item's share in its pull
_PULL_SD = 0.38  # uncertain
_CROWDING_PULL = (
    0.5  # an item with close substitutes shares their customers, which keeps flows near symmetric
)
_LOYAL_SHARE, _LEVEL_SD = 0.2, 1.2
_LOYALTY_SD = 0.5  # uncertain
_LOYALTY_BY_SHARE_SD = 0.15
_CROWDING_LOYALTY, _CROWDING_LOYALTY_SD = 0.5, 0.35  # an item with close substitutes loses fewer customers
_QUITTING_FOLLOWS, _QUITTING_LEVEL_SD, _QUITTING_SD = 0.7, 0.35, 0.15
_QUITTING_SKEW = 1.0  # in some shops, those who once switch go on looking far longer than the rest

NormalBlocks = dict[str, Reals]
# From the two factors of the affinity's gradient to the gradients of its blocks.
AffinityPullback = Callable[[Reals, Reals], NormalBlocks]


class Prior:
    """The prior for one set of items. A point is (size,) standard normal numbers, in the named blocks of `shapes`.

    `shares` is (items + 1,): the rough first choices on which the prior is centred. Each of the `groupings` is
    (items,), and labels the items by nest, category or the like.
    """

    def __init__(self, shares: Floats, outside: bool, groupings: Sequence[Ints] = ()) -> None:
        n_items = len(shares) - 1
        self.outside, self.full = outside, n_items <= MOST_ITEMS_IN_FULL
        self.log_first = np.log(shares, out=np.full(len(shares), -np.inf), where=shares > 0).astype(
            np.float32
        )
        self.log_share = self.log_first[:-1] - self.log_first[:-1].mean()
        self.rough_pull = np.exp(_POPULARITY * self.log_share)
        self.rough_pull /= self.rough_pull.sum()
        lost = shares[-1] + _LOYAL_SHARE * (1 - shares[-1])
        self.level = math.log(lost / (1 - lost))
        self.groupings, self.grouping_of = _numbered(groupings, n_items)
        # A group's strength is in units that make it the odds of staying in the group.
        self.log_strength = _GROUPING_MEAN - np.log(
            len(self.grouping_of) ** 0.5 * (self.rough_pull @ self.groupings.members)
        )
        self.off_diagonal = 1 - np.eye(n_items if self.full else 0, dtype=np.float32)
        item, one = (1, n_items), (1, 1)
        self.shapes = {
            "first": (1, n_items + 1),
            **dict.fromkeys(["pull", "loyalty", "quitting"], item),
            **dict.fromkeys(["popularity", "pull_scale", "level", "loyalty_scale"], one),
            **dict.fromkeys(["loyalty_by_share", "loyalty_by_crowding", "quitting_level"], one),
            **dict.fromkeys(["position_scale", *["mutual_scale", "one_way_scale"] * self.full], one),
            "groupings": (1, len(self.grouping_of)),
            "groups": (1, self.groupings.count),
            "positions": (n_items, _DIMENSIONS if self.full else _FACTORS),
            **({"pairs": (n_items, n_items)} if self.full else {}),
        }
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()]).tolist()
        self.places = dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=False))
        self.size: int = ends[-1]

    def shares(self, points: Reals, offered: Reals) -> tuple[Reals, Callable[[Reals], Reals]]:
        """The choice probabilities, (draws, assortments, items + 1), and their pullback to the points."""
        tastes, pullback = self.tastes(points)
        walk = Walk(tastes, offered)
        return walk.probabilities(), lambda by_shares: pullback(walk.gradient(by_shares))

    def tastes(self, points: Reals) -> tuple[Tastes, Callable[[TasteGradient], Reals]]:
        """The parameters at points of (draws, size), and the pullback from their gradient to the points'."""
        z = {name: points[:, self.places[name]].reshape(len(points), *s) for name, s in self.shapes.items()}
        affinity, by_affinity = self._full(z) if self.full else self._low_rank(z)
        rough_pull = np.broadcast_to(self.rough_pull, z["pull"].shape)
        near = affinity.backward(rough_pull) + 1e-9
        crowding = _centred(np.log(near / (1 + 1e-6 - rough_pull)))
        pull_sd, loyalty_sd = _scale(_PULL_SD, z["pull_scale"]), _scale(_LOYALTY_SD, z["loyalty_scale"])
        popularity = _POPULARITY + _POPULARITY_SD * z["popularity"]
        relief = _CROWDING_LOYALTY + _CROWDING_LOYALTY_SD * z["loyalty_by_crowding"]
        level = self.level + _LEVEL_SD * z["level"]
        own = loyalty_sd * z["loyalty"] + _LOYALTY_BY_SHARE_SD * z["loyalty_by_share"] * self.log_share
        own -= relief * crowding
        patience = np.exp(-_QUITTING_SKEW * z["quitting_level"])
        later = _QUITTING_FOLLOWS * own + _QUITTING_SD * z["quitting"]
        later -= _QUITTING_LEVEL_SD / _QUITTING_SKEW * (patience - 1)
        first = np.exp(self.log_first + _FIRST_SD * z["first"])
        tastes = Tastes(
            first=first / sum_last(first),
            loyalty=logistic(level + own) * self.outside,
            quitting=logistic(level + later) * self.outside,
            pull=bounded_exp(popularity * self.log_share - _CROWDING_PULL * crowding + pull_sd * z["pull"]),
            affinity=affinity,
        )

        def pullback(gradient: TasteGradient) -> Reals:
            by_pull = gradient.pull * tastes.pull
            by_loyalty = gradient.loyalty * tastes.loyalty * (1 - tastes.loyalty)
            by_later = gradient.quitting * tastes.quitting * (1 - tastes.quitting)
            by_own = by_loyalty + _QUITTING_FOLLOWS * by_later
            by_near = _centred(-_CROWDING_PULL * by_pull - relief * by_own) / near
            left, right = [*gradient.left, by_near], [*gradient.right, rough_pull]
            by = by_affinity(np.concatenate(left, axis=1), np.concatenate(right, axis=1)) | {
                "first": _FIRST_SD * softmax_pullback(tastes.first, gradient.first),
                "pull": pull_sd * by_pull,
                "loyalty": loyalty_sd * by_own,
                "quitting": _QUITTING_SD * by_later,
                "popularity": _POPULARITY_SD * (by_pull @ self.log_share),
                "pull_scale": _SCALE_SD * pull_sd * sum_last(by_pull * z["pull"]),
                "level": _LEVEL_SD * sum_last(by_loyalty + by_later),
                "loyalty_scale": _SCALE_SD * loyalty_sd * sum_last(by_own * z["loyalty"]),
                "loyalty_by_share": _LOYALTY_BY_SHARE_SD * (by_own @ self.log_share),
                "loyalty_by_crowding": -_CROWDING_LOYALTY_SD * sum_last(by_own * crowding),
                "quitting_level": _QUITTING_LEVEL_SD * patience * sum_last(by_later),
            }
            return np.concatenate([by[name].reshape(len(points), -1) for name in self.shapes], axis=1)

        return tastes, pullback

    def _strengths(self, z: NormalBlocks) -> tuple[Reals, Callable[[Reals], NormalBlocks]]:
        """(draws, 1, groups): the log-normal affinity that each group adds to its pairs."""
        strengths = bounded_exp(
            self.log_strength + _GROUPING_SD * z["groupings"] @ self.grouping_of + _GROUP_SD * z["groups"]
        )

        def pullback(slope: Reals) -> NormalBlocks:
            slope = slope * strengths
            return {"groupings": _GROUPING_SD * slope @ self.grouping_of.T, "groups": _GROUP_SD * slope}

        return strengths, pullback

    def _full(self, z: NormalBlocks) -> tuple[Affinity, AffinityPullback]:
        """An affinity for each pair, which is used for few items.

            A[i, j] = exp(mutual[i, j] + one_way[i, j] + position_i @ position_j) + strengths of the groups with both

        `mutual` is symmetric and skewed to the right, and `one_way` is antisymmetric.
        """
        positions, members = z["positions"], self.groupings.members
        mutual_sd, one_way_sd = _scale(_MUTUAL_SD, z["mutual_scale"]), _scale(_ONE_WAY_SD, z["one_way_scale"])
        position_sd = _scale(_POSITION_SD / _DIMENSIONS**0.5, z["position_scale"])
        # The sum and the difference of a normal matrix and its transpose are independent.
        skewed = np.exp((z["pairs"] + z["pairs"].mT) * (_MUTUAL_SKEW / 2**0.5))
        mutual = (skewed - 1) * (mutual_sd / _MUTUAL_SKEW)
        one_way = (z["pairs"] - z["pairs"].mT) * (one_way_sd / 2**0.5)
        free = bounded_exp(mutual + one_way + positions @ (position_sd * positions.mT)) * self.off_diagonal
        strengths, by_strengths = self._strengths(z)
        matrix = free + ((members * strengths) @ members.T) * self.off_diagonal if members.size else free

        def pullback(left: Reals, right: Reals) -> NormalBlocks:
            slope = (left.mT @ right) * self.off_diagonal
            by_log = slope * free
            both_ways = by_log + by_log.mT
            by_positions = position_sd * (both_ways @ positions)
            by_pairs = both_ways * skewed * mutual_sd + (2 * by_log - both_ways) * one_way_sd
            return by_strengths(((slope @ members) * members).sum(axis=1, keepdims=True)) | {
                "pairs": by_pairs / 2**0.5,
                "positions": by_positions,
                "mutual_scale": _SCALE_SD * _inner(by_log, mutual),
                "one_way_scale": _SCALE_SD * _inner(by_log, one_way),
                "position_scale": _SCALE_SD / 2 * _inner(by_positions, positions),
            }

        return FullAffinity(matrix), pullback

    def _low_rank(self, z: NormalBlocks) -> tuple[Affinity, AffinityPullback]:
        """A low-rank affinity, which is used for many items.

        Each item divides itself among a few needs, by a softmax of its position. Two items are alike as far as they
        serve the same needs.
        """
        loading_sd = _scale(_LOADING_SD, z["position_scale"])
        needs = bounded_exp(loading_sd * z["positions"])
        needs /= sum_last(needs)
        loadings = needs * _FACTORS**0.5
        strengths, by_strengths = self._strengths(z)

        def pullback(left: Reals, right: Reals) -> NormalBlocks:
            diagonal, totals = (left * right).sum(axis=1, keepdims=True), self.groupings.totals
            slope = left.mT @ (right @ loadings) + right.mT @ (left @ loadings) - 2 * diagonal.mT * loadings
            by_positions = loading_sd * _FACTORS**0.5 * softmax_pullback(needs, slope)
            return by_strengths(
                (totals(left) * totals(right)).sum(axis=1, keepdims=True) - totals(diagonal)
            ) | {
                "positions": by_positions,
                "position_scale": _SCALE_SD * _inner(by_positions, z["positions"]),
            }

        return LowRankAffinity(loadings, strengths[:, 0], self.groupings), pullback


def _numbered(groupings: Sequence[Ints], n_items: int) -> tuple[Groupings, Reals]:
    """Number the groups that hold two or more items, but not all.

    Also returns (groupings, groups), which has a 1 where a group belongs to a grouping.
    """
    rows, owners = list[Ints](), list[int]()
    for labels in map(relabel, groupings):
        sizes = np.bincount(labels)
        if (kept := (sizes > 1) & (sizes < n_items)).any():
            rows.append(np.where(kept, len(owners) + np.cumsum(kept) - 1, -1)[labels])
            owners += [len(rows) - 1] * int(kept.sum())
    grouping_of = np.arange(len(rows))[:, None] == np.array(owners, dtype=np.int64)
    return Groupings(np.array(rows, dtype=np.int64).reshape(-1, n_items)), grouping_of.astype(np.float32)


def _scale(typical: float, z: Reals) -> Reals:
    scale: Reals = typical * np.exp(_SCALE_SD * z)
    return scale


def _centred(values: Reals) -> Reals:
    centred: Reals = values - sum_last(values) / values.shape[-1]
    return centred


def _inner(first: Reals, second: Reals) -> Reals:
    product: Reals = np.einsum("dij,dij->d", first, second)
    return product
