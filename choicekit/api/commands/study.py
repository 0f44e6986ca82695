"""`study`: a numerical experiment of the paper, which can be interrupted and resumed."""

import os
from collections.abc import Sequence
from importlib.metadata import version
from typing import Unpack

import polars as pl

from choicekit.api.arguments import FileArguments, one_or_more
from choicekit.api.choices import StudyName
from choicekit.api.command import command
from choicekit.api.frames import FilePath
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, plural, warn
from choicekit.evaluation.parallel import in_parallel
from choicekit.files.journal import Journal
from choicekit.files.output import STDOUT, check_writable
from choicekit.names import DEFAULT_SEED
from choicekit.studies.catalogue import STUDIES
from choicekit.studies.trials import Finding, Trial, TrialScores, findings, plan_trials, run_trial
from choicekit.tables.results.studies import findings_frame

_FIGURE_FORMATS = "png", "svg", "pdf"


@command
def study(
    workspace: Workspace,
    name: StudyName,
    *,
    instances: int | None = None,
    design: str | Sequence[str] | None = None,
    model: str | Sequence[str] | None = None,
    figure: FilePath | None = None,
    checkpoint: FilePath | None = None,
    jobs: int | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Run one of the numerical experiments of Yu, Ma and Zhao.

    With `output` or `checkpoint`, a run that was interrupted goes on from where it stopped when it is called again.

    Parameters
    ----------
    name : str
        misspecified, markov, exponomial, mnl and markov-asymptotic compare designs. nests and nests-no-outside compare
        ways to find nests. deployment simulates 72 items over 21 days.
    instances : int, optional
        How many random truths to draw, by default as many as the paper does.
    design, model : str or list of str, optional
        Only these of the study's designs, or of its models.
    figure : path, optional
        A .png, .svg or .pdf file to draw the results in. By default it is a .png beside `output`.
    checkpoint : path, optional
        Keep the finished trials in this file, to add to them later.
    jobs : int, optional
        The number of processes, by default one for each core. It does not change the result.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    polars.DataFrame
        `study,design,model,customers,metric,value,low,high,instances`, where `low` and `high` are a 95% interval.

    Examples
    --------
    >>> errors = choicekit.study("mnl", instances=2, design=["code", "random"])
    """
    trials, summary = (
        plan_trials(name, seed, instances, one_or_more(design), one_or_more(model)),
        workspace.summary,
    )
    output = workspace.destination if _is_file(workspace.destination) else None
    figure = _figure_path(None if figure is None else os.fspath(figure), output)
    for path in filter(None, [figure, checkpoint]):
        check_writable(os.fspath(path))
    journal = None
    if checkpoint is not None or workspace.destination is not None:
        journal_path = os.fspath(checkpoint or f"{output or name}.partial")
        journal = Journal(journal_path, f"choicekit {version('choicekit')} study")
    summary.say(f"{STUDIES[name].title}: {plural(trials[-1].instance + 1, 'instance')}.")
    found = list(findings(trials, _scores(trials, journal, jobs, summary)))
    table = workspace.deliver_table(findings_frame(name, found))
    if figure:
        from choicekit.reports.study_figure import study_figure  # matplotlib is slow to load

        workspace.write_bytes(study_figure(STUDIES[name], found, _extension(figure)), figure)
    _summarise(found, summary)
    if figure:
        summary.say(f"The figure is {figure}.")
    if journal is not None and checkpoint is None:
        # The stack ends after the outputs are published, with the error if that fails.
        workspace.stack.push(lambda failure, *_: None if failure else journal.remove())
    return table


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


def _scores(
    trials: list[Trial], journal: Journal | None, jobs: int | None, summary: Summary
) -> list[TrialScores]:
    """Each trial's scores: from the journal where an earlier run finished it, and else worked out and added to it."""
    done: dict[str, TrialScores] = {trial.name: {} for trial in trials}
    for entry in journal.resume() if journal else ():
        if isinstance(entry, dict) and entry.get("trial") in done:
            done[entry["trial"]] |= entry["scores"]
    left = [
        trial._replace(models=models)
        for trial in trials
        if (models := tuple(model for model in trial.models if model not in done[trial.name]))
    ]
    resumed = len(trials) - len(left)
    if journal and resumed:
        summary.say(f"Resuming from {journal.path}: {resumed:,} of {plural(len(trials), 'trial')} are done.")
    with summary.progress("Trials") as progress:
        for finished, (index, scores) in enumerate(in_parallel(run_trial, left, jobs), resumed + 1):
            if journal:
                journal.add({"trial": left[index].name, "scores": scores})
            done[left[index].name] |= scores
            progress(finished / len(trials))
    return [done[trial.name] for trial in trials]


def _summarise(found: list[Finding], summary: Summary) -> None:
    sizes = sorted({finding.customers for finding in found})
    sizes = sizes if len(sizes) <= 5 else [sizes[0], sizes[len(sizes) // 2], sizes[-1]]
    rows: dict[tuple[str, str], list[str]] = {}
    for finding in found:
        if finding.metric == "soft_rmse" and finding.customers in sizes:
            rows.setdefault((finding.design, finding.model), []).append(f"{finding.interval.value:.5f}")
    summary.say("Mean soft RMSE, by number of customers:")
    summary.rows(
        ["design", "model", *(f"{size:,}" for size in sizes)], [[*k, *row] for k, row in rows.items()]
    )
    if stopped := round(sum((1 - f.interval.value) * f.instances for f in found if f.metric == "converged")):
        warn(
            f"{plural(stopped, 'fit')} did not converge and were scored as they stood; see the metric 'converged'."
        )
