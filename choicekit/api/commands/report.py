"""`report`: one page on an experiment."""

import sys
from typing import Unpack

from choicekit.api import doubts
from choicekit.api.arguments import IdGroups, LogArguments, Logs, id_groups
from choicekit.api.command import command
from choicekit.api.counting import design_of
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.summaries.shop import summarise_within
from choicekit.api.within import read_strata
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument
from choicekit.estimation import Training, aligned_nests, fit_model
from choicekit.files.output import STDOUT
from choicekit.models.base import Model, require_matching
from choicekit.names import DEFAULT_SEED
from choicekit.reports.findings import ReportInputs, report_findings
from choicekit.reports.page import render
from choicekit.reports.wording import headline
from choicekit.tables.items import features_of, optional_revenues


@command
def report(
    workspace: Workspace,
    log: Logs,
    *,
    items: Data | None = None,
    nests: Data | None = None,
    model: Model | FilePath | None = None,
    together: IdGroups | None = None,
    apart: IdGroups | None = None,
    time_limit: float | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[LogArguments],
) -> str:
    """Make one self-contained page: where customers go, the nests, what to keep or drop, and how sure that is.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape.
    items : path or table, optional
        Features of the items. With a `revenue` column, the page advises on what to stock.
    nests : path or table, optional
        Show these nests, and not those that the search finds.
    model : Model or path, optional
        Predict with this model and not with auto, and show its nests if it has any.
    together, apart : list of lists of str, optional
        For the search for nests: groups of items known to share a nest, or to be in different nests.
    time_limit : float, optional
        Stop the search for nests after this many seconds.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    str
        The page, as HTML. The details are its `headline` and the `model` behind its predictions.

    Examples
    --------
    >>> page = choicekit.report("log.csv", design="design.csv", items="items.csv", output="report.html")
    """
    workspace.refuse_table_output("the report is an HTML page", "report.html", ".json", ".pdf")
    if workspace.output is None and workspace.takes_stdout and sys.stdout.isatty():
        raise InputError(f"the report is an HTML page. Use {argument('output', 'report.html')}.")
    table = None if items is None else workspace.items(items)
    paths = None if nests is None else workspace.nests(nests)
    given = None if model is None else workspace.model(model)
    (counts, panel), summary = (
        read_strata(workspace, log, options, by_day=True, by_user=True),
        workspace.summary,
    )
    features = None if table is None else features_of(table, counts.items)
    revenues = (
        None
        if table is None
        else optional_revenues(table, counts.items, "the report does not say what to stock")
    )
    if given is not None and panel is None:
        require_matching(given, counts, source_name(model, "the model"))
    aligned = (
        None if paths is None else aligned_nests(paths, counts.items, source_name(nests, "the nests table"))
    )
    training = Training(
        counts,
        seed,
        aligned,
        features,
        together=id_groups(together),
        apart=id_groups(apart),
        time_limit=time_limit,
        panel=panel,
    )
    nested = None if aligned is None else fit_model("nested", training)
    with summary.progress("Fitting") as training.progress:
        predictor, found = given or fit_model("auto", training), training.search()
    chain = training.pooled().counts
    if given is not None and panel is not None:
        require_matching(given, chain, source_name(model, "the model"))
    findings = report_findings(
        ReportInputs(
            chain,
            found,
            predictor,
            design_of(workspace, options),
            features,
            revenues,
            nested,
            fitted_here=given is None,
            logged=counts,
            within=training.within,
        )
    )
    if training.within is not None:
        summarise_within(training.within, summary)
    doubts.about_diversions(predictor)
    page = render(findings)
    workspace.write_bytes(page)

    summary.record(headline=headline(findings), model=predictor)
    is_file = workspace.destination not in (None, STDOUT)
    summary.say(f"{headline(findings)}." + f" Open {workspace.destination} in a browser." * is_file)
    return page.decode()
