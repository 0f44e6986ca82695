"""`boost`: each item's share in an arm over its share in the control."""

from functools import partial
from typing import Unpack

import polars as pl

from choicekit.api import cautions
from choicekit.api.arguments import LogArguments, Logs
from choicekit.api.command import command
from choicekit.api.counting import count_logs
from choicekit.api.unpooled import counts_to_write
from choicekit.api.within import strata_of
from choicekit.api.workspace import Workspace
from choicekit.counts import Counts
from choicekit.errors import argument, warn
from choicekit.models.dispersion import design_effect, option_effects
from choicekit.nests.boost import boost_factors
from choicekit.periods import STORE
from choicekit.tables.results.boosts import boost_frames, period_boost_frames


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
        Where the stores or days must be kept apart, an arm has rows for each of those.

    Examples
    --------
    >>> boosts = choicekit.boost("log.csv", design="design.csv")
    """
    summary = workspace.summary
    counts, split = counts_to_write(partial(count_logs, workspace, log), log, options, summary)
    summary.describe(counts)
    cautions.about_log(counts)
    if split is not None:
        return _within(workspace, split, options)
    if counts.periods is not None and STORE in counts.periods.factors:
        summary.say(
            f"The stores are pooled, as each had the same split. {argument('within', STORE)} keeps them."
        )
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


def _within(workspace: Workspace, counts: Counts, options: LogArguments) -> pl.DataFrame:
    # A plain log needs none of these.
    from choicekit.models.within.fit import fit_logit_within
    from choicekit.nests.boost_within import boosts_within

    summary = workspace.summary
    if (panel := strata_of(counts, options, summary)) is None:
        effect, boosts = design_effect(counts), boost_factors(counts, option_effects(counts))
    else:
        effect = fit_logit_within(panel).effect if counts.chosen[:, :-1].any() else 1.0
        boosts = boosts_within(counts, panel, effect)
    by_range = panel is not None and panel.observed
    if not by_range:
        cautions.about_boosts(counts)
    table = workspace.deliver_table(period_boost_frames(counts, boosts))
    control = None if by_range or counts.control is None else counts.arms[counts.control]
    summary.record(control=control, design_effect=effect)
    if by_range or control:
        name = "each store's whole range" if by_range else repr(control)
        summary.say(
            f"The control is {name}. An arm has rows for each of its periods, with its boosts over them all."
        )
    if effect > 1.05:
        summary.say(
            f"Intervals and tests allow for variances {effect:,.2f} times those of independent choices."
        )
    if panel is not None and panel.has_parts:
        warn(
            "boosts take an item that ran out during a day as on offer all day. The other commands allow for it."
        )
    return table
