"""The summary of a set of nests: what was found, how sure it is, and whether the model holds."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from choicekit.api.cautions import check_figures
from choicekit.api.summaries.fit import nests_table
from choicekit.api.summary import Summary
from choicekit.arrays import Ints, groups
from choicekit.counts import Counts
from choicekit.errors import command, name_some, plural, warn
from choicekit.models.nested import nest_names
from choicekit.nests.diagnosis import diagnose, in_doubt, too_little_data, unsettled_groups
from choicekit.nests.partition import Partition, SearchResult

_NAMES_PER_NEST = 12


def _listed(items: Sequence[str], members: Ints, limit: int = _NAMES_PER_NEST) -> str:
    return name_some((items[item] for item in members), limit)


def summarise_nests(counts: Counts, found: Partition, summary: Summary) -> None:
    nests = dict(zip(nest_names(found.labels), groups(found.labels), strict=True))
    shared = {name: members for name, members in nests.items() if len(members) > 1}
    alone = np.flatnonzero(np.bincount(found.labels)[found.labels] == 1)
    summary.say(f"Found {plural(len(shared), 'nest')} of two or more items." if shared else "Found no nests.")
    if isinstance(found, SearchResult):
        frame = nests_table(found.model).with_columns(
            confidence=pl.Series(
                [found.confidence[members].mean() for members in shared.values()], dtype=pl.Float64
            )
        )
        formats = {"lambda": ".2f", "error": ".2f", "confidence": ".0%"}
        summary.table("nests", frame.select("nest", *formats, "items"), formats)
    else:
        listed_items = [[counts.items[item] for item in members] for members in shared.values()]
        schema = pl.Schema({"nest": pl.String(), "items": pl.List(pl.String)})
        summary.table("nests", pl.DataFrame([list(shared), listed_items], schema, orient="col"), {})
    if shared and len(alone):
        summary.say(f"On their own: {_listed(counts.items, alone)}.")
    if isinstance(found, SearchResult):
        _doubts(counts, found, summary)
    if unsettled := unsettled_groups(counts, found.labels):
        listed = name_some((f"{{{_listed(counts.items, members, 6)}}}" for members in unsettled), 4)
        warn(
            f"these arms can never settle whether the items of {listed} share a nest: they are always offered "
            "together. Add an arm that hides some of them."
        )
    if not counts.outside and not shared:
        summary.say("Without an outside option, no nests and one nest of everything are the same model.")
    elif not shared and isinstance(found, SearchResult) and found.within and found.within.fall:
        summary.say("Without a count of non-buyers, no nests and one nest of everything look the same.")


def _doubts(counts: Counts, found: SearchResult, summary: Summary) -> None:
    doubtful = in_doubt(found.confidence)
    summary.record(no_nests=float(found.no_nests), among_buyers=bool(found.among_buyers))
    if found.no_nests >= 0.5 and found.labels.max() == len(found.labels) - 1:
        summary.say(f"Plain logit, with no nests, is the likeliest reading ({found.no_nests:.0%}).")
    if len(doubtful):
        named = (f"{counts.items[item]} ({found.confidence[item]:.0%})" for item in doubtful)
        summary.say(f"In doubt: {name_some(named, 10)}.")
    if found.among_buyers:
        summary.say("The nests and their lambdas are those among the buyers.")


def summarise_diagnosis(counts: Counts, found: SearchResult, summary: Summary) -> None:
    """Which of three things holds the nests back."""
    diagnosis, auto = diagnose(counts, found), command("fit", model="auto")
    summary.record(
        need_arms=[counts.items[item] for item in diagnosis.need_arms],
        need_customers=[counts.items[item] for item in diagnosis.need_customers],
    )
    if found.check is not None and found.misfit:
        warn(
            f"nests only approximate these preferences: nested logit does not describe the data"
            f"{', even among the buyers' * found.among_buyers} ({check_figures(found.check)}). The nests are a rough "
            f"guide, and more customers will not make them exact. For predictions and decisions use {auto}."
        )
    elif found.among_buyers:
        warn(
            "nests only approximate these preferences: who chooses nothing does not follow nested logit, as when "
            f"items have loyal customers. For predictions and decisions use {auto}."
        )
    # An observed log has its own words for the items that were seldom missing.
    if len(diagnosis.need_arms) and not (found.within and found.within.provenance.observed):
        warn(
            f"there are too few arms to place {_listed(counts.items, diagnosis.need_arms, 6)}, however many customers "
            f"see them. {command('design', follow_up=...)} proposes more."
        )
    if len(diagnosis.need_customers) and too_little_data(found):
        warn(
            "there is too little data to place most items, so do not rely on these nests. These arms have too few "
            f"customers: {command('plan')} says how many it takes."
        )
    elif len(diagnosis.need_customers):
        listed = _listed(counts.items, diagnosis.need_customers, 6)
        summary.say(
            f"There are too few customers to place {listed}; more in the same arms would settle that."
        )
