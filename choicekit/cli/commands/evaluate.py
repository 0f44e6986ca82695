"""`choicekit evaluate`"""

from dataclasses import replace
from typing import Annotated

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import Seed
from choicekit.cli.workspace import LogFlags, Workspace
from choicekit.errors import InputError
from choicekit.names import DEFAULT_SEED


def evaluate(
    models: Annotated[list[str], typer.Argument(metavar="MODEL", help="Model files.")],
    workspace: Workspace,
    flags: LogFlags,
    console: Console,
    truth: Annotated[
        str | None, typer.Option(metavar="FILE", help="A model file or a rankings table.")
    ] = None,
    log: Annotated[
        list[str] | None, typer.Option(metavar="LOG", help="Or a held-out log. Repeatable.")
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Score models against a known truth, or on a held-out log.

    Example: choicekit evaluate nested.json mnl.json --truth truth.json -o metrics.csv
    """
    from choicekit.evaluation import metrics
    from choicekit.evaluation.scores import against_log, against_truth
    from choicekit.tables.results.models import metrics_frame

    if (truth is None) == (not log):
        raise InputError("give either --truth FILE or --log FILE.")
    if truth is not None and replace(flags, no_outside=False) != LogFlags():
        raise InputError("with --truth no log is read, so of the flags for logs only --no-outside applies.")
    loaded = {path: workspace.model(path) for path in models}
    if truth is None:
        counts = workspace.counts(log or [], flags)
        console.describe(counts)
        scores, outside = against_log(loaded, counts), counts.outside
    else:
        known = workspace.truth(truth)
        outside = known.outside and not flags.no_outside
        scores = against_truth(loaded, known, seed, not flags.no_outside)
        sampled = len(known.items) > metrics.MAX_EXACT_ITEMS
        console.say(
            f"Soft RMSE is over {f'{metrics.SAMPLED_ASSORTMENTS:,} random' if sampled else 'all'} assortments."
        )
    workspace.write_table(metrics_frame(scores))

    if among_buyers := [name for name, model in loaded.items() if not (outside and model.outside)]:
        console.say(f"No outside option for {', '.join(among_buyers)}: shares are taken among buyers.")
    else:
        console.say("The outside option is included.")
    names = list(dict.fromkeys(metric for own in scores.values() for metric in own))
    rows = [[name, *(_figure(own.get(metric)) for metric in names)] for name, own in scores.items()]
    console.table(["model", *names], rows)


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.{3 if abs(value) >= 1 else 5}f}"
