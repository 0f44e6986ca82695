"""The summary of a set of nests: what was found, how sure it is, and whether the model holds."""

from collections.abc import Sequence

import numpy as np

from choicekit.arrays import Ints, groups
from choicekit.cli.console import Console
from choicekit.counts import Counts
from choicekit.errors import name_some, plural, warn
from choicekit.models.base import Model
from choicekit.models.nested import nest_names
from choicekit.nests.diagnosis import check_model, in_doubt, too_little_data, unsettled_groups
from choicekit.nests.partition import Partition, Search

_NAMES_PER_NEST = 12


def _listed(items: Sequence[str], members: Ints, limit: int = _NAMES_PER_NEST) -> str:
    return name_some((items[item] for item in members), limit)


def summarise_nests(counts: Counts, found: Partition, console: Console) -> None:
    nests = dict(zip(nest_names(found.labels), groups(found.labels), strict=True))
    shared = {name: members for name, members in nests.items() if len(members) > 1}
    alone = np.flatnonzero(np.bincount(found.labels)[found.labels] == 1)
    console.say(f"Found {plural(len(shared), 'nest')} of two or more items." if shared else "Found no nests.")
    if isinstance(found, Search):
        rows = [[name, *_figures(found, name, m), _listed(counts.items, m)] for name, m in shared.items()]
        console.table(["nest", "lambda", "error", "confidence", "items"], rows)
    else:
        console.table(["nest", "items"], [[name, _listed(counts.items, m)] for name, m in shared.items()])
    if shared and len(alone):
        console.say(f"On their own: {_listed(counts.items, alone)}.")
    if isinstance(found, Search):
        _doubts(counts, found, console)
    if unsettled := unsettled_groups(counts, found.labels):
        listed = name_some((f"{{{_listed(counts.items, members, 6)}}}" for members in unsettled), 4)
        warn(
            f"these arms can never settle whether the items of {listed} share a nest: they are always offered "
            "together. Add an arm that hides some of them."
        )
    if not counts.outside and not shared:
        console.say("Without an outside option, no nests and one nest of everything are the same model.")


def _figures(found: Search, name: str, members: Ints) -> list[str]:
    assert found.model.fit is not None
    error = found.model.fit.standard_errors["lambdas"][name]
    lam = found.model.lambdas[found.labels[members[0]]]
    return [f"{lam:.2f}", "" if error is None else f"{error:.2f}", f"{found.confidence[members].mean():.0%}"]


def _doubts(counts: Counts, found: Search, console: Console) -> None:
    doubtful = in_doubt(found.confidence)
    if found.no_nests >= 0.5:
        console.say(f"Plain logit, with no nests, is the likeliest reading ({found.no_nests:.0%}).")
    if len(doubtful):
        named = (f"{counts.items[item]} ({found.confidence[item]:.0%})" for item in doubtful)
        console.say(f"In doubt: {name_some(named, 10)}.")
    if too_little_data(found):
        warn(
            "there is too little data to place most items, for how well the model fits, so do not rely on these "
            "nests. `choicekit plan` says how many customers it takes."
        )


def summarise_model_check(model: Model, counts: Counts, console: Console) -> None:
    name = {"nested": "nested logit", "mnl": "logit"}.get(model.kind, f"the {model.kind} model")
    if (check := check_model(model, counts)) is None:
        console.say(f"Whether {name} describes the data cannot be checked: the arms are too few or too thin.")
        return
    chance = f"p = {check.p_value:.2g}" if check.p_value >= 1e-6 else "p < 0.000001"
    figures = f"deviance {check.deviance:,.1f} on {plural(check.freedom, 'degree')} of freedom, {chance}"
    if check.fits:
        console.say(f"Model check: {name} describes the data ({figures}).")
        return
    warn(
        f"{name} does not describe the data ({figures}), so it is an approximation and its standard errors "
        f"are too small. It is furthest off in the arms {name_some(check.worst_arms)}, and for the items "
        f"{name_some(check.worst_items)}. `choicekit compare` tries other models."
    )
    rows = [
        [g.arm, g.item, f"{g.observed:,.0f}", f"{g.expected:,.0f}", f"{g.z:+.1f}"] for g in check.worst_cells
    ]
    console.table(["arm", "item", "observed", "expected", "z"], rows)
