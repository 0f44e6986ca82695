"""`boost`: each item's share in an arm over its share in the control."""

from typing import Unpack

import polars as pl

from choicekit.api import cautions
from choicekit.api.arguments import LogArguments, Logs
from choicekit.api.command import command
from choicekit.api.counting import read_log
from choicekit.api.workspace import Workspace
from choicekit.models.dispersion import design_effect
from choicekit.tables.results.boosts import boost_frames


@command
def boost(workspace: Workspace, log: Logs, **options: Unpack[LogArguments]) -> pl.DataFrame:
    """Count a log, and give each item's boost: its share in an arm over its share in the control.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape. A path may be a file, a pattern, a folder or a URL.

    Returns
    -------
    polars.DataFrame
        `arm,item,count`, then the shares, the boost with its 95% interval, and its test against the boost of choosing
        nothing. The table is itself a log. The details are `control`, the name of that arm, and `design_effect`.

    Examples
    --------
    >>> boosts = choicekit.boost("log.csv", design="design.csv")
    """
    counts, summary = read_log(workspace, log, options), workspace.summary
    cautions.about_boosts(counts)
    effect = design_effect(counts)
    table = workspace.deliver_table(boost_frames(counts))

    summary.record(
        control=None if counts.control is None else counts.arms[counts.control], design_effect=effect
    )
    if counts.control is not None:
        share = counts.customers[counts.control] / counts.chosen.sum()
        summary.say(f"The control is {counts.arms[counts.control]!r}, with {share:.0%} of the choices.")
    if not counts.outside:
        summary.say("z and p_value test a boost against the outside option's, so they are empty.")
    if effect > 1:
        cause = "weights or repeat customers, which" if counts.buckets is None else "repeat customers, who"
        summary.say(f"Intervals and tests allow for {cause} multiply variances by {effect:,.2f} on average.")
    return table
