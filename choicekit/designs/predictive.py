"""Further arms that are chosen to sharpen predictions. They are of two kinds.

*Small arms* hide most of the items, each in a pattern as unlike the other arms' as possible.

The other arms are chosen one at a time, each to reduce the variance of the diversions most (a greedy Bayesian
A-optimal design). That is worked out under a linear approximation of any choice model:

    relative rise in the share of j = sum(share_i * lift_ij for hidden i)

The lifts are unknown and have a normal prior. An arm that hides more shows more, but makes the approximation worse.
"""

from collections.abc import Sequence

import numpy as np

from choicekit.arrays import Bools, Floats, Ints

GROWTH = 3  # the design has this many times the code design's arms, the control aside
_CUSTOMERS_PER_CELL = 200  # in an arm for each item: 45,000 for 9 items in 25 arms
_LIFT_VARIANCE, _CATEGORY_VARIANCE = 0.5, 2.0  # for any pair, and more for a pair that shares all categories
_NONLINEARITY = (
    0.15  # the approximation's error, over the chance that two different items drawn by share are both hidden
)
_MOST_TARGETS = 64
_CANDIDATES, _CHANGES, _ROUNDS = 96, 48, 12
_MOST_HIDDEN_PART = 0.5
# Small arms show where customers go when a few best sellers are all hidden. Among many items no few matter that much.
_SMALL_PART, _FEW_ITEMS = 0.4, 12  # the part falls to none at twice as many items
_DEPTH = 0.5  # a small arm hides half the items and this many times the root of their number
_UNLIKENESS = 6.0  # how fast two arms' likeness falls with the share of sales on which they differ


class _LiftPosterior:
    """The posterior covariance of the lifts into each of some target items, given the arms observed so far.

    For each target it is `diag(prior) - explained.T @ explained`, and each arm adds a row to `explained`. Arrays
    are (targets, ..., items + 1), where the last unknown is the target's own share.
    """

    def __init__(self, shares: Floats, categories: Sequence[Ints], rng: np.random.Generator) -> None:
        n_items = len(shares)
        self.shares, self.targets = shares, np.sort(rng.permutation(n_items)[:_MOST_TARGETS])
        shared = sum((labels[self.targets, None] == labels for labels in categories), np.zeros((1, n_items)))
        others = self.targets[:, None] != np.arange(n_items)
        variance = (_LIFT_VARIANCE + _CATEGORY_VARIANCE * shared / max(len(categories), 1)) * others
        self.prior = np.column_stack([variance, np.ones(len(self.targets))])
        # An error in a lift misplaces customers in proportion to both items' shares.
        self.loss_weights = np.outer(shares[self.targets], np.append(shares, 0))
        self.explained = np.zeros((len(self.targets), 0, n_items + 1))

    def _updates(self, offered: Bools) -> Floats:
        """(targets, arms, items + 1): the row that each arm would add to `explained`, by a Kalman update."""
        terms = np.column_stack([~offered * self.shares, np.ones(len(offered))])
        hidden = terms[:, :-1].sum(axis=1)
        sales = _CUSTOMERS_PER_CELL * len(self.shares) * self.shares[self.targets, None]
        pairs = hidden**2 - (terms[:, :-1] ** 2).sum(axis=1)
        noise = (1 - hidden) / sales + (_NONLINEARITY * pairs) ** 2
        covariance = self.prior[:, None] * terms - (terms @ self.explained.mT) @ self.explained
        variance = np.einsum("wai,ai->wa", covariance, terms) + noise
        updates: Floats = covariance * (offered[:, self.targets].T / np.sqrt(variance))[..., None]
        return updates

    def gains(self, offered: Bools) -> Floats:
        """(arms,): how much each arm would lower the sum of the lifts' variances, weighted by the sales at stake."""
        gains: Floats = (self._updates(offered) ** 2 @ self.loss_weights[..., None]).sum(axis=(0, 2))
        return gains

    def observe(self, offered: Bools) -> None:
        for arm in offered:
            self.explained = np.concatenate([self.explained, self._updates(arm[None])], axis=1)


def random_arms(
    count: int, free: Bools, most_hidden: int, rng: np.random.Generator, fewest_hidden: int = 1
) -> Bools:
    """(count, items): random assortments that each hide from `fewest_hidden` to `most_hidden` of the `free` items."""
    sizes = rng.integers(fewest_hidden, most_hidden + 1, (count, 1))
    turns = np.where(free, rng.random((count, len(free))), 2).argsort(axis=1).argsort(axis=1)
    offered: Bools = (turns >= sizes) | ~free
    return offered


def _with_small_arms(
    arms: Bools, room: int, free: Bools, most_hidden: int, shares: Floats, rng: np.random.Generator
) -> Bools:
    """Append small arms, which take a part of the `room` for new ones. There are none if no arm may hide half."""
    n_items = len(free)
    if 2 * most_hidden < n_items:
        return arms
    for _ in range(round(room * _SMALL_PART * np.clip(2 - n_items / _FEW_ITEMS, 0, 1))):
        hidden = min(int(n_items / 2 + _DEPTH * n_items**0.5 + rng.random()), most_hidden)
        candidates = random_arms(3 * _CANDIDATES, free, hidden, rng, hidden)
        differing = (candidates * shares) @ ~arms.T + (~candidates * shares) @ arms.T
        likeness = np.where(differing > 0, np.exp(-_UNLIKENESS * differing), np.inf).sum(axis=1)
        if np.isfinite(likeness.min()):
            arms = np.vstack([arms, candidates[likeness.argmin()]])
    return arms


def predictive_arms(
    first: Bools,
    most: int,
    free: Bools,
    most_hidden: int | None,
    sales: Floats | None,
    categories: Sequence[Ints],
    rng: np.random.Generator,
) -> Bools:
    """Up to `most` new arms, as (arms, items), to run beside the arms `first`.

    They hide only `free` items, and at most `most_hidden` at once. `sales` is (items,) on any scale, and is equal
    by default. Each of the `categories` labels the items, and the lift between items with the same label is less
    sure.
    """
    n_items = len(free)
    shares = np.ones(n_items) if sales is None else sales + sales.mean() / 100
    shares = shares / shares.sum()
    hideable = min(most_hidden or n_items, int(free.sum()), n_items - 1)
    arms = _with_small_arms(first, most, free, hideable, shares, rng)
    posterior = _LiftPosterior(shares, categories, rng)
    posterior.observe(arms)
    most_hidden = min(hideable, max(int(_MOST_HIDDEN_PART * n_items), 1))
    # Many items leave little to gain by small changes.
    rounds = min(_ROUNDS, 400 // n_items)

    def best_of(candidates: Bools) -> Bools:
        allowed = ((~candidates).sum(axis=1) <= most_hidden) & ~candidates.all(axis=1)
        seen = {arm.tobytes() for arm in arms}
        candidates = candidates[allowed & [arm.tobytes() not in seen for arm in candidates]]
        best: Bools = candidates[np.argsort(-posterior.gains(candidates), kind="stable")[:1]]
        return best

    for _ in range(most - len(arms) + len(first)):
        if not len(best := best_of(random_arms(_CANDIDATES, free, most_hidden, rng))):
            break
        for _ in range(rounds):
            flips = (rng.random((_CHANGES, n_items)) < 1.5 / free.sum()) & free
            best = best_of(np.vstack([best, best ^ flips]))
        posterior.observe(best)
        arms = np.vstack([arms, best])
    return arms[len(first) :]
