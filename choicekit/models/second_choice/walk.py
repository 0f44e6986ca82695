"""Choice probabilities of the second-choice model, and their gradient.

A customer wants item `i` with the chance `first[i]`. If it is hidden, they leave with the chance `loyalty[i]`, and
otherwise want `j` with a chance `T[i, j]` that is proportional to `A[i, j] * pull[j]`. If `j` is hidden too, they
go on drawing items from `T[j]`, and give up with the chance `quitting[j]` after each miss. So for an item k on
offer,

    second[j] = sum(first[i] * (1 - loyalty[i]) * T[i, j] for hidden i)
    p(k | S)  = first[k] + second[k] + sum(second[j] * tries[j] * T[j, k] for hidden j)

where `tries[j] = (1 - quitting[j]) / (quitting[j] + (1 - quitting[j]) * hit[j])` is the expected number of further
draws, and `hit[j]` sums `T[j]` over the items on offer.
"""

from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Reals
from choicekit.models.second_choice.affinity import Affinity
from choicekit.models.share_likelihood import sum_over_arms

_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Tastes:
    """The parameters of some draws. Arrays are (draws, 1, items), but `first` ends with those who want nothing."""

    first: Reals
    loyalty: Reals
    quitting: Reals
    pull: Reals
    affinity: Affinity


@dataclass(frozen=True, eq=False)
class TasteGradient:
    """A gradient in the shapes of `Tastes`. That of the affinity is the sum of `left.mT @ right` over the two lists."""

    first: Reals
    loyalty: Reals
    quitting: Reals
    pull: Reals
    left: list[Reals]
    right: list[Reals]


class Walk:
    """The flows of customers in each draw and assortment. Arrays are (draws, assortments, items)."""

    def __init__(self, tastes: Tastes, offered: Reals) -> None:
        """`offered` is (assortments, items), of ones and zeros."""
        self.tastes, self.offered, self.hidden = tastes, offered, 1 - offered
        first, affinity = tastes.first[..., :-1], tastes.affinity
        self.total = affinity.backward(tastes.pull) + _TINY
        self.pull_on_offer = offered * tastes.pull
        self.hit = np.maximum(affinity.backward(self.pull_on_offer), 0) / self.total  # of one draw
        self.ending = tastes.quitting + (1 - tastes.quitting) * self.hit + _TINY  # by a hit or by giving up
        self.moving = self.hidden * (first * (1 - tastes.loyalty) / self.total)
        self.second = np.maximum(affinity.onward(self.moving), 0)
        self.missing = self.hidden * self.second * tastes.pull
        self.draws_per_miss = (1 - tastes.quitting) / self.ending
        self.searching = self.missing * self.draws_per_miss / self.total
        self.later = np.maximum(affinity.onward(self.searching), 0)

    def probabilities(self) -> Reals:
        """The choice probabilities, as (draws, assortments, items + 1).

        Those who leave are added up, because one less the items' shares would lose the digits of a small share.
        """
        tastes, first = self.tastes, self.tastes.first[..., :-1]
        result = np.empty((*self.hit.shape[:2], self.hit.shape[2] + 1), dtype=self.hit.dtype)
        result[..., :-1] = self.offered * first + self.pull_on_offer * (self.second + self.later)
        leaving = (
            self.hidden @ (first * tastes.loyalty).mT + (self.missing / self.ending) @ tastes.quitting.mT
        )
        result[..., -1:] = tastes.first[..., -1:] + leaving
        return result

    def gradient(self, by_shares: Reals) -> TasteGradient:
        """The gradient of `(by_shares * probabilities).sum()`. That of `first` holds only for changes that sum to 0."""
        tastes, affinity = self.tastes, self.tastes.affinity
        first, pull, total = tastes.first[..., :-1], tastes.pull, self.total
        by_shares = (by_shares[..., :-1] - by_shares[..., -1:]) * self.offered
        by_later = by_shares * pull
        by_searching = affinity.backward(by_later)
        by_missing = by_searching * self.draws_per_miss / total
        searched = by_searching * self.searching
        by_ending = -searched / self.ending
        by_reach = by_ending * ((1 - tastes.quitting) / total)  # of the pull on offer that an item reaches
        by_missing *= self.hidden
        by_second = by_later + by_missing * pull
        by_moving = sum_over_arms(affinity.backward(by_second) * self.hidden) / total
        by_total = -(by_moving * first * (1 - tastes.loyalty) + sum_over_arms(searched)) / total
        by_total -= sum_over_arms(by_reach * self.hit)
        by_pull = by_shares * (self.second + self.later) + by_missing * self.second
        by_pull += affinity.onward(by_reach) * self.offered
        by_first = np.zeros_like(tastes.first)
        by_first[..., :-1] = sum_over_arms(by_shares) + by_moving * (1 - tastes.loyalty)
        return TasteGradient(
            first=by_first,
            loyalty=-by_moving * first,
            quitting=-sum_over_arms(by_searching * self.missing / self.ending**2) / total,
            pull=sum_over_arms(by_pull) + affinity.onward(by_total),
            left=[self.searching, self.moving, by_reach, by_total],
            right=[by_later, by_second, self.pull_on_offer, pull],
        )
