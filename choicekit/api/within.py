"""Logs and models with strata, as the commands take them."""

from choicekit.api.arguments import LogArguments, Logs
from choicekit.api.counting import read_log
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.counts import Counts
from choicekit.models.within.arrange import panel_of
from choicekit.models.within.panel import Panel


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
