"""All that `identify-nests` says of its result, whatever the method."""

from collections.abc import Mapping

from choicekit import cautions
from choicekit.cli.console import Console
from choicekit.cli.summaries.fit import summarise_check, tree_rows
from choicekit.cli.summaries.nests import summarise_limits, summarise_nests
from choicekit.counts import Counts
from choicekit.errors import plural
from choicekit.models.tree import depth_of
from choicekit.nests.nesting import Nesting
from choicekit.nests.partition import Partition, Search


def summarise_found(
    counts: Counts, found: Partition, descriptions: Mapping[str, str] | None, console: Console
) -> None:
    if isinstance(found, Nesting):
        nests = found.model.tree.nests()
        console.say(f"Found {plural(len(nests), 'nest')}, in a tree of depth {depth_of(nests)}.")
        console.table(["nest", "lambda", "error", "items"], tree_rows(found.model))
    elif counts.arms:
        summarise_nests(counts, found, console)
    else:
        console.say(f"Made {plural(found.labels.max() + 1, 'cluster')} from the features alone.")
    if descriptions:
        console.table(["nest", "its items share"], list(descriptions.items()))
    elif descriptions is not None:
        console.say("No feature, and no ratio of two, sets a nest apart.")
    if isinstance(found, Search) and found.timed_out:
        console.say("The model was not checked, as a misfit might only mean that the search was cut short.")
    elif isinstance(found, Search):
        summarise_check(found.model, console, "the buyers" if found.among_buyers else "the data")
        summarise_limits(counts, found, console)
    elif isinstance(found, Nesting):
        summarise_check(found.model, console)
        cautions.about_fit(found.model)
