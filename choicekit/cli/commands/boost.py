"""`choicekit boost`"""

from choicekit.cli.console import Console
from choicekit.cli.workspace import LogFiles, LogFlags, Workspace


def boost(logs: LogFiles, workspace: Workspace, flags: LogFlags, console: Console) -> None:
    """Count a log, and give each item's boost: its share in an arm over its share in the control.

    The output is itself a log, so later commands need not read the big file again.

    Example: choicekit boost log.parquet --design design.csv -o boost.csv
    """
    from choicekit import cautions
    from choicekit.models.dispersion import design_effect
    from choicekit.tables.results.boosts import boost_frames

    counts = workspace.counts(logs, flags)
    console.describe(counts)
    cautions.about_log(counts)
    cautions.about_boosts(counts)
    effect = design_effect(counts)
    workspace.write_table(boost_frames(counts, effect))

    if counts.control is not None:
        share = counts.customers[counts.control] / counts.chosen.sum()
        console.say(f"The control is {counts.arms[counts.control]!r}, with {share:.0%} of the choices.")
    if not counts.outside:
        console.say("z and p_value test a boost against the outside option's, so they are empty.")
    if effect > 1:
        console.say(
            f"Intervals and tests allow for repeat customers, who multiply variances by {effect:.2f}."
        )
