"""What a design can and cannot tell, before it is run."""

from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, groups, row_chunks
from choicekit.counts import full_assortment
from choicekit.designs.base import Design, separated
from choicekit.designs.code import code_design
from choicekit.errors import InputError
from choicekit.models.pooling import assortment_numbers
from choicekit.names import DEFAULT_SEED, positions

_MOST_ITEMS_SCORED = 2_000  # of more, the information is taken between this many, evenly spread


@dataclass(frozen=True, eq=False)
class BlindSpots:
    """What a design cannot show, however many customers it has."""

    never_offered: Bools  # (items,)
    never_hidden: Bools
    twins: list[Ints]  # groups of items that are always offered together
    unseparated: Bools  # (items, items): no arm offers the row's item without the column's


def over_items(design: Design, items: tuple[str, ...], source: str) -> Design:
    """The same arms over a list of items, which may hold some that they never offer."""
    if len(items) < 2:
        raise InputError(f"{source} has one item, and an experiment needs at least 2. Check its item column.")
    offered = np.zeros((len(design.arms), len(items)), dtype=bool)
    offered[:, positions(design.items, items, source=source, owner="the item list")] = design.offered
    return replace(design, items=items, offered=offered)


def blind_spots(design: Design) -> BlindSpots:
    """The items and pairs that the design cannot study. An arm without traffic does not count."""
    offered = design.offered[design.shares > 0]
    shown = np.asarray(offered.any(axis=0))
    twins = [items for items in groups(assortment_numbers(offered.T)) if len(items) > 1 and shown[items[0]]]
    return BlindSpots(~shown, np.asarray(offered.all(axis=0)), twins, ~separated(offered))


def pair_information(design: Design) -> Floats:
    """(pairs,): how precisely one customer shows the effect of hiding either item of a pair on the other's sales.

    Let `a` and `b` be the chances that a customer buys i in an arm with j, and in an arm without j. The log ratio
    of those sales has the inverse variance `a * b / (a + b)`, and the two directions are added. Every option of an
    arm, the outside option included, is taken to be equally popular.
    """
    scored = np.unique(np.linspace(0, len(design.items) - 1, _MOST_ITEMS_SCORED).round().astype(int))
    reach = design.shares / (design.offered.sum(axis=1) + 1)
    beside, without = np.zeros((2, len(scored), len(scored)))
    for rows in row_chunks(*design.offered.shape):
        offered = design.offered[rows][:, scored].astype(float)
        beside += (offered.T * reach[rows]) @ offered
        without += (offered.T * reach[rows]) @ (1 - offered)
    one_way = divide(beside * without, beside + without)
    information: Floats = (one_way + one_way.T)[np.triu_indices(len(scored), 1)]
    return information


def design_scores(design: Design) -> dict[str, float]:
    """Named figures that describe a design.

    An efficiency compares `pair_information` with that of the code design for the same items, at the median pair or
    at the weakest. A design of efficiency 0.5 needs twice the customers.
    """
    n_items, spots, control = len(design.items), blind_spots(design), full_assortment(design.offered)
    own = pair_information(design)
    usual = pair_information(code_design(design.items, 2, "balanced", np.random.default_rng(DEFAULT_SEED)))
    return {
        "items": n_items,
        "arms": len(design.arms),
        "control_share": 0.0 if control is None else float(design.shares[design.offered.all(axis=1)].sum()),
        "max_hidden": int((~design.offered).sum(axis=1).max()),
        "never_offered": int(spots.never_offered.sum()),
        "never_hidden": int(spots.never_hidden.sum()),
        "separated_pairs": 1 - int(spots.unseparated.sum()) / (n_items * (n_items - 1)),
        "pairs_never_apart": int((spots.unseparated & spots.unseparated.T).sum()) // 2,
        "efficiency": float(divide(np.median(own), np.median(usual), np.nan)),
        "weakest_pair_efficiency": float(divide(own.min(), usual.min(), np.nan)),
    }
