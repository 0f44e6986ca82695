"""What the report is made from, for a log with attributes."""

from dataclasses import replace

import numpy as np

from choicekit.api import cautions
from choicekit.api.attributes import refuse_overlap
from choicekit.api.pricing import pricing_problem
from choicekit.api.scenarios import situated
from choicekit.api.summary import Listener, Summary
from choicekit.api.workspace import Workspace
from choicekit.cases import Cases
from choicekit.counts import Counts
from choicekit.estimation.from_cases import CaseTraining, fit_cases
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.nested import without_attributes
from choicekit.models.base import Model, require_matching
from choicekit.models.pooling import assortment_numbers
from choicekit.names import numbered
from choicekit.nests.partition import SearchResult
from choicekit.reports.findings import ReportInputs
from choicekit.reports.prices import price_column, price_findings
from choicekit.tables.items import Items, features_of, optional_revenues, with_margins


def priced_inputs(
    workspace: Workspace, training: CaseTraining, given: Model | None, source: str, table: Items | None
) -> ReportInputs:
    """`source` names the `given` model. Without one, auto picks the family."""
    counts, own_nests = _pooled(training.cases), training.nests
    refuse_overlap(training)
    if given is not None:
        require_matching(given, counts, source)
    with workspace.summary.progress("Fitting") as training.progress:
        nested = None if own_nests is None else fit_cases("nested", training)[0]
        training.nests = None
        found, searched = training.search(), fit_cases("nested", training)[0]
        training.nests = own_nests
        model = given or fit_cases("auto", training)[0]
    if given is None:
        cautions.about_fit(model)
    assert isinstance(model, AttributeModel)
    column, problem = price_column(model), None
    if table is not None and column is not None and {"price", "cost"} <= {*table.features.columns}:
        problem = pricing_problem(model, table, column, [], False, Summary(Listener()))
    model = situated(workspace, model, None, table)
    assert isinstance(model, AttributeModel)
    plain = replace(without_attributes(searched), fit=searched.fit)
    return ReportInputs(
        counts,
        SearchResult(
            found.labels, found.evidence, found.confidence, plain, found.no_nests, False, found.samples
        ),
        model,
        features=None if table is None else features_of(table, counts.items),
        revenues=None
        if table is None
        else optional_revenues(with_margins(table), counts.items, "the report does not say what to stock"),
        nested=nested,
        fitted_here=True,
        prices=price_findings(model, problem),
    )


def _pooled(cases: Cases) -> Counts:
    """The choices in each assortment, whatever the attributes."""
    offered = np.zeros((len(cases), len(cases.items) + 1), dtype=bool)
    offered[cases.case, cases.option] = True
    _, first, arm = np.unique(assortment_numbers(offered), return_index=True, return_inverse=True)
    chosen = np.zeros((len(first), offered.shape[1]))
    np.add.at(chosen, (arm[cases.case], cases.option), cases.weighted)
    return Counts(cases.items, numbered("assortment", len(first)), offered[first, :-1], chosen)
