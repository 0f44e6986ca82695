"""`report`: one page on an experiment."""

import sys
from typing import Any, Unpack

from choicekit.api import doubts
from choicekit.api.arguments import IdGroups, LogArguments, Logs, id_groups
from choicekit.api.attributes import AttributeArguments, Names
from choicekit.api.command import command
from choicekit.api.counting import design_of
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.priced_report import priced_inputs
from choicekit.api.scenarios import with_attributes
from choicekit.api.summaries.shop import summarise_within
from choicekit.api.within import read_strata
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument
from choicekit.estimation.from_counts import Training, aligned_nests, fit_model
from choicekit.files.output import STDOUT
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model, require_matching
from choicekit.names import DEFAULT_SEED
from choicekit.reports.findings import ReportInputs, report_findings
from choicekit.reports.page import render
from choicekit.reports.wording import headline
from choicekit.tables.items import Items, features_of, optional_revenues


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
    attribute: Names = None,
    by_item: Names = None,
    no_constants: bool = False,
    base_item: str | None = None,
    cluster: str | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[LogArguments],
) -> str:
    """Make one self-contained page: where customers go, the nests, what to keep or drop, and how sure that is.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape.
    items : path or table, optional
        Features of the items. With a `revenue` column, the page advises on what to stock. With attributes,
        `price` and `cost` let it advise on prices.
    nests : path or table, optional
        Show these nests, and not those that the search finds.
    model : Model or path, optional
        Predict with this model and not with auto, and show its nests if it has any.
    together, apart : list of lists of str, optional
        For the search for nests: groups of items known to share a nest, or to be in different nests.
    time_limit : float, optional
        Stop the search for nests after this many seconds.
    attribute, by_item : str or list of str, optional
        Columns of the log that explain choices, with one coefficient or with one for each item. A name is ``price``,
        ``log(price)``, or ``price@tea|chai`` for some items.
    no_constants : bool
        With attributes: give the items no appeal of their own.
    base_item : str, optional
        With attributes and no outside option: the item whose constant is 0.
    cluster : str, optional
        With attributes: the column of the cases whose noise goes together, by default a user's or a week's.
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
    given = None if model is None else workspace.model(model)
    source, summary = source_name(model, "the model"), workspace.summary
    named = AttributeArguments(attribute, by_item, no_constants, base_item, cluster)
    if isinstance(given, AttributeModel) and not named.given:
        named = AttributeArguments.of(given, cluster)
    search: dict[str, Any] = {
        "seed": seed,
        "together": id_groups(together),
        "apart": id_groups(apart),
        "time_limit": time_limit,
    }
    if named.given or isinstance(given, AttributeModel):
        given = given and with_attributes(given, "a report with attributes")
        inputs = priced_inputs(
            workspace, named.training(workspace, log, options, nests, **search), given, source, table
        )
    else:
        named.refuse_unused()
        inputs = _plain_inputs(workspace, log, options, nests, given, source, table, search)
    findings, predictor = report_findings(inputs), inputs.model
    doubts.about_diversions(predictor)
    page = render(findings)
    workspace.write_bytes(page)

    summary.record(headline=headline(findings), model=predictor)
    is_file = workspace.destination not in (None, STDOUT)
    summary.say(f"{headline(findings)}." + f" Open {workspace.destination} in a browser." * is_file)
    return page.decode()


def _plain_inputs(
    workspace: Workspace,
    log: Logs,
    options: LogArguments,
    nests: Data | None,
    given: Model | None,
    source: str,
    table: Items | None,
    search: dict[str, Any],
) -> ReportInputs:
    paths, summary = None if nests is None else workspace.nests(nests), workspace.summary
    counts, panel = read_strata(workspace, log, options, by_day=True, by_user=True)
    features = None if table is None else features_of(table, counts.items)
    revenues = (
        None
        if table is None
        else optional_revenues(table, counts.items, "the report does not say what to stock")
    )
    if given is not None and panel is None:
        require_matching(given, counts, source)
    aligned = (
        None if paths is None else aligned_nests(paths, counts.items, source_name(nests, "the nests table"))
    )
    training = Training(counts, nests=aligned, features=features, panel=panel, **search)
    nested = None if aligned is None else fit_model("nested", training)
    with summary.progress("Fitting") as training.progress:
        predictor, found = given or fit_model("auto", training), training.search()
    chain = training.pooled().counts
    if given is not None and panel is not None:
        require_matching(given, chain, source)
    if training.within is not None:
        summarise_within(training.within, summary)
    design = design_of(workspace, options)
    return ReportInputs(
        chain,
        found,
        predictor,
        design,
        features,
        revenues,
        nested,
        fitted_here=given is None,
        logged=counts,
        within=training.within,
    )
