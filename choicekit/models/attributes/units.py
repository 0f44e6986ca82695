"""The units of a mixture's likelihood: users, who keep one taste; or else single choices."""

from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.cases import Cases
from choicekit.models.attributes.logit import Block
from choicekit.models.attributes.matrices import run_starts


@dataclass(frozen=True, eq=False)
class Units:
    starts: Ints  # (units + 1,): the first case of each
    chosen: Floats  # (rows,): the choices of one customer who is that unit
    count: Floats  # (units,)
    weight: Floats  # (units,)


def with_units(cases: Cases) -> Cases:
    """The cases with `user` numbering the units from 0. Without users, a case is repeated for each row chosen."""
    if cases.user is not None:
        starts = run_starts(cases.user)
        return replace(cases, user=np.repeat(np.arange(len(starts) - 1), np.diff(starts)))
    picked = np.flatnonzero(cases.chosen)
    case = np.searchsorted(cases.starts, picked, side="right") - 1
    if not np.array_equal(case, np.arange(len(cases))):
        each = cases.take(case)
        chosen = np.zeros(len(each.chosen))
        chosen[each.starts[:-1] + picked - cases.starts[case]] = cases.chosen[picked]
        cases = replace(each, chosen=chosen)
    return replace(cases, user=np.arange(len(cases)))


def units_of(block: Block, panel: bool) -> Units:
    """For cases that `with_units` made. A user's sampling weight is the mean of those of their cases."""
    if "units" not in block.extras:
        cases = block.cases
        assert cases.user is not None
        starts = run_starts(cases.user)
        count = np.ones(len(starts) - 1) if panel else cases.summed(cases.chosen)
        weights = np.ones(len(cases)) if cases.weight is None else cases.weight
        weight = np.add.reduceat(weights, starts[:-1]) / np.diff(starts)
        block.extras["units"] = Units(starts, cases.chosen if panel else np.sign(cases.chosen), count, weight)
    units: Units = block.extras["units"]
    return units
