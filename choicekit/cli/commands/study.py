"""`choicekit study`"""

import os
import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import Jobs, Seed
from choicekit.cli.workspace import Workspace
from choicekit.errors import InputError, plural, warn
from choicekit.files.journal import Journal
from choicekit.files.output import STDOUT, check_writable
from choicekit.names import DEFAULT_SEED

if TYPE_CHECKING:
    from choicekit.studies.trials import Finding, Scores, Trial

Name = Literal[
    "misspecified",
    "markov",
    "exponomial",
    "mnl",
    "markov-asymptotic",
    "nests",
    "nests-no-outside",
    "deployment",
]

_FIGURE_FORMATS = "png", "svg", "pdf"


def study(
    name: Annotated[Name, typer.Argument(help="The experiment to run.")],
    workspace: Workspace,
    console: Console,
    instances: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Random truths to draw; the paper's number by default."),
    ] = None,
    design: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this design. Repeatable.")
    ] = None,
    model: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this model. Repeatable.")
    ] = None,
    figure: Annotated[
        str | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf; by default a .png beside -o.")
    ] = None,
    checkpoint: Annotated[
        str | None, typer.Option(metavar="FILE", help="Keep finished trials here, to add to them later.")
    ] = None,
    jobs: Jobs = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Run a numerical experiment of the paper, to a table with 95% intervals and a figure.

    The first five compare designs, the next two compare ways to find nests, and deployment simulates 72 items over
    21 days. If a run is interrupted, the same command goes on from where it stopped.

    Example: choicekit study nests --instances 20 -o nests.csv
    """
    from importlib.metadata import version

    from choicekit.studies.catalogue import STUDIES
    from choicekit.studies.trials import findings, plan_trials
    from choicekit.tables.results.studies import findings_frame

    trials = plan_trials(name, seed, instances, design or (), model or ())
    output = workspace.output if _is_file(workspace.output) else None
    figure = _figure_path(figure, output)
    for path in filter(None, [figure, checkpoint]):
        check_writable(path)
    journal = Journal(checkpoint or f"{output or name}.partial", f"choicekit {version('choicekit')} study")
    console.say(f"{STUDIES[name].title}: {plural(trials[-1].instance + 1, 'instance')}.")
    found = list(findings(trials, _scores(trials, journal, jobs, console)))
    workspace.write_table(findings_frame(name, found))
    if figure:
        from choicekit.reports.study_figure import study_figure

        workspace.write_bytes(study_figure(STUDIES[name], found, _extension(figure)), figure)
    _summarise(found, console)
    if figure:
        console.say(f"The figure is {figure}.")
    if checkpoint is None:
        journal.remove()


def _is_file(output: str | None) -> bool:
    """Whether a figure and a checkpoint can go beside it."""
    return output is not None and output != STDOUT and not output.startswith(("/dev/", "/proc/"))


def _extension(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _figure_path(figure: str | None, output: str | None) -> str | None:
    """Settled before the long run, not after it."""
    if figure is not None and _extension(figure) not in _FIGURE_FORMATS:
        raise InputError(f"cannot draw {figure}. End its name in .png, .svg or .pdf.")
    return figure or (output and os.path.splitext(output)[0] + ".png")


def _scores(trials: "list[Trial]", journal: Journal, jobs: int | None, console: Console) -> "list[Scores]":
    from choicekit.evaluation.parallel import in_parallel
    from choicekit.studies.trials import run_trial

    done: dict[str, Scores] = {trial.name: {} for trial in trials}
    for entry in journal.resume():
        if isinstance(entry, dict) and entry.get("trial") in done:
            done[entry["trial"]] |= entry["scores"]
    left = [
        trial._replace(models=models)
        for trial in trials
        if (models := tuple(model for model in trial.models if model not in done[trial.name]))
    ]
    if resumed := len(trials) - len(left):
        console.say(f"Resuming from {journal.path}: {resumed:,} of {plural(len(trials), 'trial')} are done.")
    with console.progress("Trials") as progress:
        for finished, (index, scores) in enumerate(in_parallel(run_trial, left, jobs), resumed + 1):
            journal.add({"trial": left[index].name, "scores": scores})
            done[left[index].name] |= scores
            progress(finished / len(trials))
            if not sys.stderr.isatty() and 10 * finished // len(trials) > 10 * (finished - 1) // len(trials):
                console.say(f"{finished:,} of {plural(len(trials), 'trial')} done.")
    return [done[trial.name] for trial in trials]


def _summarise(found: "list[Finding]", console: Console) -> None:
    sizes = sorted({finding.customers for finding in found})
    sizes = sizes if len(sizes) <= 5 else [sizes[0], sizes[len(sizes) // 2], sizes[-1]]
    rows: dict[tuple[str, str], list[str]] = {}
    for finding in found:
        if finding.metric == "soft_rmse" and finding.customers in sizes:
            rows.setdefault((finding.design, finding.model), []).append(f"{finding.interval.value:.5f}")
    console.say("Mean soft RMSE, by number of customers:")
    console.table(
        ["design", "model", *(f"{size:,}" for size in sizes)], [[*k, *row] for k, row in rows.items()]
    )
    if stopped := round(sum((1 - f.interval.value) * f.instances for f in found if f.metric == "converged")):
        warn(
            f"{plural(stopped, 'fit')} did not converge and were scored as they stood; see the metric 'converged'."
        )
