"""`fit`: a choice model from a log."""

from typing import Any, Unpack

from choicekit.api import cautions
from choicekit.api.arguments import IdGroups, LogArguments, Logs, id_groups
from choicekit.api.attributes import AttributeArguments, Names, name_list, refuse_for_families, refuse_overlap
from choicekit.api.choices import Errors, Estimator, FittedModel, choices_in
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.summaries.attributes import summarise_attribute_fit, summarise_search
from choicekit.api.summaries.fit import summarise_fit
from choicekit.api.summaries.nests import summarise_nests
from choicekit.api.summaries.shop import summarise_stock_outs, summarise_within
from choicekit.api.within import read_strata
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument
from choicekit.estimation.from_cases import CaseTraining, fit_cases
from choicekit.estimation.from_counts import FITTERS, Training, aligned_nests, fit_model
from choicekit.models.base import Model
from choicekit.models.stratified import unstratified
from choicekit.names import DEFAULT_SEED
from choicekit.tables.items import features_of, optional_revenues


@command
def fit(
    workspace: Workspace,
    log: Logs,
    model: FittedModel = "nested",
    *,
    nests: Data | None = None,
    estimator: Estimator = "likelihood",
    classes: int | None = None,
    items: Data | None = None,
    stock_outs: FilePath | None = None,
    together: IdGroups | None = None,
    apart: IdGroups | None = None,
    time_limit: float | None = None,
    attribute: Names = None,
    by_item: Names = None,
    no_constants: bool = False,
    base_item: str | None = None,
    cluster: str | None = None,
    random: Names = None,
    log_normal: Names = None,
    draws: int | None = None,
    shared_lambda: bool = False,
    errors: Errors | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[LogArguments],
) -> Model:
    """Fit a choice model, with draws that carry its uncertainty and a check of how well it describes the log.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape.
    model : {'auto', 'nested', 'mnl', 'markov', 'exponomial', 'latent-class', 'empirical', 'cross-nested', 'mixed'}
        The family. auto predicts real customers best, and mnl is plain logit.
    nests : path or table, optional
        `item,nest`, where ``drinks/hot`` is a nest in a nest. Nested logit finds its nests unless they are given.
        For auto they are only a hint. For cross-nested logit an item may be listed several times.
    estimator : {'likelihood', 'closed-form'}
        For nested logit: maximum likelihood, or the least squares of Yu, Ma and Zhao.
    classes : int, optional
        The number of latent classes. By default it is chosen by BIC.
    items : path or table, optional
        For auto: features of the items, such as their category or price. For sales and stock: their `revenue`.
    stock_outs : path, optional
        For an observed log: also write the demand and the revenue that each item lost to stock-outs to this file.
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
    random, log_normal : str or list of str, optional
        For mixed logit: the coefficients that are normal, by default every `attribute`; and those that are log-normal.
    draws : int, optional
        For mixed logit: the Halton draws for each user, 600 by default.
    shared_lambda : bool
        With attributes: all nests have one lambda.
    errors : {'classical', 'robust', 'clustered'}, optional
        With attributes: the kind of standard errors and intervals. By default clustered if the log allows, else robust.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    Model
        The details are the tables of the family's estimates (`weights`, `nests`, `utilities`, `classes` or, for auto,
        `families`); `model_check`; and `worst_cells`, where the model is furthest from the log. An observed log
        adds `stock_outs`, the lists `never_missing` and `rarely_missing`, and `settling_arms` if there are such items.
        With attributes, the estimates and their errors of each kind are in `coefficients`.

    Examples
    --------
    >>> model = choicekit.fit("log.csv", "nested", design="design.csv")
    >>> lambdas = {name: nest["lambda"] for name, nest in model.parameters()["nests"].items()}
    """
    closed_form = estimator == "closed-form"
    if closed_form and model != "nested":
        raise InputError(
            f"{argument('estimator', estimator)} is for {argument('model', 'nested')}, not {model}."
        )
    together, apart = id_groups(together), id_groups(apart)
    searches = model == "auto" or (model == "nested" and nests is None)
    if (together or apart or time_limit is not None) and not searches:
        raise InputError(
            f"{argument('together')}, {argument('apart')} and {argument('time_limit')} are for finding nests: "
            f"{argument('model', 'auto')}, or nested with no {argument('nests')}."
        )
    workspace.refuse_table_output("a model is written as JSON, not as a table", "model.json")
    named = AttributeArguments(attribute, by_item, no_constants, base_item, cluster)
    own: dict[str, Any] = {
        "random": name_list(random),
        "log_normal": name_list(log_normal),
        "draws": draws,
        "shared_lambda": shared_lambda,
    }
    if named.given or model not in FITTERS:
        own |= {"classes": classes, "together": together, "apart": apart, "time_limit": time_limit}
        refuse_for_families(
            [model], nests=nests, items=items, stock_outs=stock_outs, estimator=closed_form, **own
        )
        return _fit_cases(
            workspace, model, named.training(workspace, log, options, nests, seed=seed, **own), errors
        )
    named.refuse_unused(errors=errors, **own)
    _refuse_unused(model, nests=nests, classes=classes)
    given = None if nests is None else workspace.nests(nests)
    table = None if items is None else workspace.items(items)
    (counts, panel), summary = read_strata(workspace, log, options), workspace.summary
    if not (observed := panel is not None and panel.observed):
        _refuse_unused(model, items=items)
        if stock_outs is not None:
            raise InputError(
                f"{argument('stock_outs')} is for an observed log. Add {argument('stock', metavar='FILE')}."
            )
    training = Training(
        counts, seed, classes=classes, together=together, apart=apart, time_limit=time_limit, panel=panel
    )
    if given is not None:
        training.nests = aligned_nests(given, counts.items, source_name(nests, "the nests table"))
    if table is not None and "items" in FITTERS[model].takes:
        training.features = features_of(table, counts.items)
    with summary.progress("Fitting") as training.progress:
        fitted = fit_model("nested-closed-form" if closed_form else model, training)
    workspace.write_model(fitted)

    if (found := training.found if model == "nested" else None) is not None:
        summarise_nests(training.comparable, found, summary)
    summarise_fit(
        unstratified(fitted), summary, with_nests=found is None or found.among_buyers or closed_form
    )
    if training.within is not None:
        summarise_within(training.within, summary)
    if training.within is not None and observed:
        revenues = (
            None if table is None else optional_revenues(table, counts.items, "the revenue lost is not given")
        )
        summarise_stock_outs(training.within, fitted, revenues, summary)
        if stock_outs is not None:
            workspace.write_table(summary.details["stock_outs"](), stock_outs)
    cautions.about_fit(fitted)
    return fitted


def _fit_cases(workspace: Workspace, model: str, training: CaseTraining, errors: str | None) -> Model:
    if model != "cross-nested":
        refuse_overlap(training)
    if errors == "clustered" and training.cases.cluster is None:
        raise InputError(
            f"{argument('errors', errors)} needs a log with users, or {argument('cluster', metavar='COLUMN')}."
        )
    with workspace.summary.progress("Fitting") as training.progress:
        fitted, stated = fit_cases(model, training, errors)
    workspace.write_model(fitted)
    if training.found is not None and fitted.kind == "nested":
        summarise_search(training.found, fitted, workspace.summary)
    summarise_attribute_fit(training, fitted, stated, workspace.summary)
    cautions.about_fit(fitted)
    return fitted


def _refuse_unused(model: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and name not in FITTERS[model].takes:
            first, *others = (
                own for own in FITTERS if own in choices_in(FittedModel) and name in FITTERS[own].takes
            )
            owners = " or ".join([argument("model", first), *others])
            raise InputError(f"{argument(name)} is for {owners}, not {model}.")
