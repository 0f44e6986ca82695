"""The units of a mixture's likelihood: users, who keep one taste; or else single choices."""

from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.cases import Cases
from choicekit.models.attributes.logit import Block
from choicekit.models.attributes.matrices import run_starts


@dataclass(frozen=True, eq=False)
class Units:
    rows: Ints  # those that were chosen
    times: Floats  # (rows chosen,): how often one customer who is that unit chose it
    starts: Ints  # (units + 1,): the first of each among those rows
    case: Ints  # (units,): its first case
    count: Floats  # (units,): how many customers are that unit
    weight: Floats  # (units,)


def with_units(cases: Cases) -> Cases:
    """For units with draws: `user` numbers them from 0. Without users, a case is repeated for each row chosen."""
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
    """A user's sampling weight is the mean of those of their choices."""
    if "units" not in block.extras:
        cases = block.cases
        case, chosen = cases.case[rows := np.flatnonzero(cases.chosen)], cases.chosen[cases.chosen > 0]
        starts = run_starts(cases.user[case] if panel and cases.user is not None else rows)
        weights = np.ones(len(rows)) if cases.weight is None else cases.weight[case]
        weight = np.add.reduceat(weights * chosen, starts[:-1]) / np.add.reduceat(chosen, starts[:-1])
        times, count = (chosen, np.ones(len(weight))) if panel else (np.ones(len(rows)), chosen)
        block.extras["units"] = Units(rows, times, starts, case[starts[:-1]], count, weight)
    units: Units = block.extras["units"]
    return units
