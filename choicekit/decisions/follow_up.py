"""Design a second stage of an experiment: a few arms that settle the nests in doubt, or narrow the diversions."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, groups, relabel
from choicekit.counts import Counts
from choicekit.decisions.diversion_arms import diversion_arms
from choicekit.designs.base import Design
from choicekit.designs.code import informative_arms
from choicekit.designs.shop_rules import ShopRules
from choicekit.errors import InputError, argument
from choicekit.models.base import Model
from choicekit.models.dispersion import design_effect
from choicekit.models.nested import NestedLogit, nest_sums, nested_probabilities
from choicekit.models.nested_fit import estimate
from choicekit.names import CONTROL, numbered, positions
from choicekit.nests.diagnosis import SURE, in_doubt
from choicekit.nests.partition import SearchResult

_ARMS = 4
_ALTERNATIVES = 40
_MOST_ITEMS_REFITTED = 200
_LEAST_PLAUSIBLE = 0.02
_LEVELS = 0.1, 0.25, 0.5, 0.75, 0.9
_NEW_LAMBDA, _WEAKEST_LAMBDA = 0.6, 0.85
_FLIPS_TRIED, _SWAPS_TRIED, _STEPS, _STARTS = 64, 4, 30, 16


@dataclass(frozen=True, eq=False)
class FollowUp:
    design: Design  # only the new arms; none if nothing is in doubt
    # The pairs and the items in doubt, as an item can be so by many slim chances. None if the aim is diversions.
    doubts: tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    """A nested logit that could explain the first stage."""

    labels: Ints
    weights: Floats
    lambdas: Floats

    def root_shares(self, outside: bool, offered: Bools) -> Floats:
        return np.sqrt(nested_probabilities(self.weights, self.labels, self.lambdas, outside, offered))


def _doubts(found: SearchResult) -> tuple[int, int]:
    """How many pairs are in doubt, and how many items."""
    pairs = np.triu((found.evidence > 1 - SURE) & (found.evidence < SURE), 1)
    return int(pairs.sum()), len(in_doubt(found.confidence))


def propose_arms(counts: Counts, found: SearchResult, rules: ShopRules, seed: int) -> FollowUp:
    """The arms that best tell the nests found from the plausible alternatives.

    They are planned for as many customers as the first stage had. There are none if nothing is in doubt.
    """
    free, most_hidden, n_arms, arm_share = _arm_limits(counts, rules)
    offered = np.zeros((0, len(free)), dtype=bool)
    if any(doubts := _doubts(found)):
        discrimination = _Discrimination(found.searched(counts), found, arm_share)
        offered = _choose_arms(discrimination, free, most_hidden, n_arms, np.random.default_rng(seed))
    return FollowUp(_next_stage(counts, offered, rules), doubts)


def propose_for_diversions(counts: Counts, model: Model, rules: ShopRules, seed: int) -> FollowUp:
    """The arms that most narrow the diversions of a model with draws. Its items are the log's, in any order."""
    if not model.draws:
        raise InputError(
            f"the model has no draws to show what is in doubt. Fit it again, with {argument('model', 'auto')}."
        )
    columns = positions(model.items, counts.items, source="the model", owner="the log")
    aligned = replace(counts, items=model.items, offered=counts.offered[:, columns])
    offered = diversion_arms(model, aligned, *_arm_limits(aligned, rules), np.random.default_rng(seed))
    return FollowUp(_next_stage(counts, offered[:, np.argsort(columns)], rules), None)


def _arm_limits(counts: Counts, rules: ShopRules) -> tuple[Bools, int, int, float]:
    """The items that may be hidden, how many at once (by default half), the number of arms, and each arm's traffic."""
    n_items, n_arms = (
        len(counts.items),
        min(rules.arms_besides(rules.control_share is not None) or _ARMS, _ALTERNATIVES),
    )
    most_hidden = max(min(rules.max_hidden or (n_items + 1) // 2, n_items - 1), 1)
    return rules.hideable(counts.items), most_hidden, n_arms, (1 - (rules.control_share or 0)) / n_arms


def _next_stage(counts: Counts, offered: Bools, rules: ShopRules) -> Design:
    """Name the new arms `stage2_arm1` and so on, and add a control if the rules give it a share."""
    stems = (f"stage{stage}_arm" for stage in itertools.count(2))
    names = numbered(
        next(s for s in stems if not any(arm.startswith(s) for arm in counts.arms)), len(offered)
    )
    if rules.control_share is None or not names:
        return Design(counts.items, names, offered)
    offered = np.vstack([np.ones(len(counts.items), dtype=bool), offered])
    return rules.with_traffic(Design(counts.items, (CONTROL, *names), offered))


def _alternative_partitions(found: SearchResult) -> list[tuple[float, Ints]]:
    """Other plausible partitions, each with its stake: the wrong pairs that it can be expected to put right."""
    labels, evidence = found.labels, found.evidence

    def stake(move: tuple[Ints, int]) -> float:
        moved, nest = move
        left = labels == labels[moved[0]]
        left[moved] = False
        return float(evidence[moved][:, labels == nest].sum() + (1 - evidence[moved][:, left]).sum())

    alternatives = [_cut(evidence, level) for level in _LEVELS]
    for moved, nest in sorted(_moves(found), key=stake, reverse=True)[: 2 * _ALTERNATIVES]:
        alternatives.append(labels.copy())
        alternatives[-1][moved] = nest
    together = labels[:, None] == labels
    wrong = np.where(together, 1 - evidence, evidence)
    distinct = {alternative.tobytes(): alternative for alternative in map(relabel, alternatives)}.values()
    staked = [
        (float(wrong[(alternative[:, None] == alternative) != together].sum()) / 2, alternative)
        for alternative in distinct
    ]
    return [alternative for alternative in staked if alternative[0] > _LEAST_PLAUSIBLE][:_ALTERNATIVES]


def _cut(evidence: Floats, level: float) -> Ints:
    """A partition at one level of evidence.

    The best-connected item takes all items whose evidence with it reaches the level, and so on among the rest.
    """
    labels = np.full(len(evidence), -1)
    for item in np.argsort(-evidence.sum(axis=1), kind="stable"):
        if labels[item] < 0:
            labels[(labels < 0) & (evidence[item] >= level)] = item
    return labels


def _moves(found: SearchResult) -> list[tuple[Ints, int]]:
    """Plausible changes, each as some items and their new nest: a single item, a whole nest, or a part of a nest."""
    labels, evidence, nests = found.labels, found.evidence, groups(found.labels)
    spare, own = len(nests), labels[:, None] == np.arange(len(nests))
    affinity = divide(nest_sums(evidence, labels) - own, np.bincount(labels) - own)
    moves = [(np.array([item]), nest) for item, nest in np.argwhere((affinity > _LEAST_PLAUSIBLE) & ~own)]
    moves += [(np.array([item]), spare) for item in np.flatnonzero(affinity[own] < 1 - _LEAST_PLAUSIBLE)]
    for nest, members in enumerate(nests):
        moves += [
            (members, other)
            for other in np.flatnonzero(affinity[members, :nest].mean(axis=0) > _LEAST_PLAUSIBLE)
        ]
        within = evidence[np.ix_(members, members)]
        first, second = np.unravel_index(within.argmin(), within.shape)
        moves.append((members[within[first] > within[second]], spare))
    return [move for move in moves if len(move[0])]


def _hypothesis(counts: Counts, model: NestedLogit, labels: Ints) -> _Hypothesis:
    """The model under other nests. Its lambdas are capped, so that a nest that the first stage missed still matters."""
    inherited = np.ones(labels.max() + 1)
    np.minimum.at(inherited, labels, model.lambdas[model.labels])
    weights, lambdas = model.weights, np.where(inherited < 1, inherited, _NEW_LAMBDA)
    if len(labels) <= _MOST_ITEMS_REFITTED:
        refit = estimate(counts, labels, (weights, lambdas))
        weights, lambdas = refit.weights, refit.lambdas
    return _Hypothesis(labels, weights, np.minimum(lambdas, _WEAKEST_LAMBDA))


class _Discrimination:
    """How well new arms would tell each alternative partition from the nests found."""

    def __init__(self, counts: Counts, found: SearchResult, arm_share: float) -> None:
        alternatives, effect = _alternative_partitions(found), design_effect(counts)
        self.outside, self.customers = counts.outside, arm_share * counts.customers.sum() / effect
        self.sales = np.maximum(counts.chosen.sum(axis=0) / effect, 1)
        self.found_nests = _Hypothesis(found.labels, found.model.weights, found.model.lambdas)
        self.alternatives = [_hypothesis(counts, found.model, labels) for _, labels in alternatives]
        self.stakes = np.array([stake for stake, _ in alternatives])

    def separation(self, offered: Bools) -> Floats:
        """(arms, alternatives): the chi-square to expect between the two hypotheses in each arm.

        It is `4 * customers * sum((sqrt(p) - sqrt(q)) ** 2)`, with each option discounted as far as the first
        stage's sales leave its share uncertain.
        """
        found_nests = self.found_nests.root_shares(self.outside, offered)
        precision = 4 * self.customers / (1 + self.customers * found_nests**2 / self.sales)
        gaps = [
            (precision * (r.root_shares(self.outside, offered) - found_nests) ** 2).sum(axis=1)
            for r in self.alternatives
        ]
        return np.reshape(gaps, (len(gaps), len(offered))).T

    def expected_errors(self, separation: Floats) -> Floats:
        """The wrong pairs to expect: each stake times `exp(-separation / 8)`, the Bhattacharyya bound on an error."""
        left: Floats = np.exp(-separation / 8) @ self.stakes
        return left


def _choose_arms(
    discrimination: _Discrimination, free: Bools, most_hidden: int, n_arms: int, rng: np.random.Generator
) -> Bools:
    """Coordinate descent: each arm in turn is made the best given the others, twice over. Useless arms are left out."""
    offered = np.ones((n_arms, len(free)), dtype=bool)
    for arm in [*range(n_arms)] * 2:
        starts = np.tile(offered[arm], (_STARTS, 1))
        for start in starts[1:]:
            start[:] = True
            start[
                rng.permutation(np.flatnonzero(free))[: rng.integers(most_hidden // 2, most_hidden) + 1]
            ] = False
        others = informative_arms(np.delete(offered, arm, axis=0))
        offered[arm] = _best_arm(discrimination, others, starts, free, most_hidden, rng)
    offered = informative_arms(offered)
    telling: Bools = offered[discrimination.separation(offered).max(axis=1, initial=0) > 1e-3]
    return telling


def _best_arm(
    discrimination: _Discrimination,
    others: Bools,
    starts: Bools,
    free: Bools,
    most_hidden: int,
    rng: np.random.Generator,
) -> Bools:
    """(items,): the best arm to add to the `others`, by hiding, showing or swapping items from the best of `starts`.

    It differs from the others and from the control.
    """
    separated = discrimination.separation(others).sum(axis=0)

    def errors(offered: Bools) -> Floats:
        repeated = offered.all(axis=1) | (offered[:, None] == others).all(axis=2).any(axis=1)
        return np.where(
            repeated, np.inf, discrimination.expected_errors(separated + discrimination.separation(offered))
        )

    best = starts[errors(starts).argmin()]
    for _ in range(_STEPS):
        tried = rng.permutation(np.flatnonzero(free))[:_FLIPS_TRIED]
        flips = tried[:, None] == np.arange(len(free))
        ranked = np.argsort(errors(best ^ flips), kind="stable")
        hides, shows = (flips[ranked[best[tried[ranked]] == shown][:_SWAPS_TRIED]] for shown in (True, False))
        alternatives = np.vstack([best, best ^ hides, best ^ shows, *(best ^ hide ^ shows for hide in hides)])
        alternatives = alternatives[(~alternatives).sum(axis=1) <= most_hidden]
        left = errors(alternatives)
        if left.min() >= left[0] * (1 - 1e-4):
            break
        best = alternatives[left.argmin()]
    chosen: Bools = best
    return chosen
