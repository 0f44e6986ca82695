"""Logs and models with strata, as the commands take them."""

from choicekit.api.arguments import LogArguments, Logs
from choicekit.api.counting import read_log
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.counts import Counts
from choicekit.logs.factors import column_of
from choicekit.models.dispersion import design_effect
from choicekit.models.within.arrange import panel_of
from choicekit.models.within.panel import Panel
from choicekit.periods import DAY, uneven
from choicekit.tables.results.periods import split_by


def read_strata(
    workspace: Workspace, logs: Logs, arguments: LogArguments, **breakdowns: bool
) -> tuple[Counts, Panel | None]:
    """`read_log`, and the log's panel if it must not be pooled."""
    counts = read_log(workspace, logs, arguments, **breakdowns)
    return counts, strata_of(counts, arguments, workspace.summary)


def strata_of(counts: Counts, arguments: LogArguments, summary: Summary) -> Panel | None:
    panel = panel_of(counts, arguments.get("design") is not None, arguments.get("no_outside", False))
    if panel is not None:
        from choicekit.api.summaries.shop import (
            describe_panel,  # it loads the fit, which a plain `boost` can spare
        )

        describe_panel(panel, summary)
    return panel


def unpooled(
    counts: Counts, summary: Summary, by_day: bool = False, by_bucket: bool = False
) -> Counts | None:
    """The counts with the periods that a table of them must keep, or None if its arms are enough.

    Sales keep all their periods. Other logs keep the factors asked for, and those that pooling would bias.
    """
    if (periods := counts.periods) is None or periods.origin != "customers":
        return None if periods is None else counts
    kept = {*(periods.within or ()), *[DAY] * by_day}
    for name in (name for name in periods.factors if name not in kept and _is_uneven(counts, name)):
        kept.add(name)
        summary.say(
            f"Kept the column {column_of(name)!r}, as the split over the arms differs from {name} to {name}."
        )
    is_plain = kept <= {*[DAY] * by_day} and not periods.within and periods.outside_share is None
    return None if is_plain or not kept <= periods.factors.keys() else split_by(counts, kept, by_bucket)


def _is_uneven(counts: Counts, factor: str) -> bool:
    assert counts.periods is not None
    # The design effect of users takes time to estimate, and can only be larger.
    return uneven(counts.periods, factor, counts.design_effect) and uneven(
        counts.periods, factor, design_effect(counts)
    )
