"""`identify_nests`: which items are close substitutes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import polars as pl

from choicekit.api import cautions
from choicekit.api.arguments import IdGroups, LogArguments, Logs, id_groups
from choicekit.api.attributes import AttributeArguments, Names
from choicekit.api.choices import NestMethod
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath
from choicekit.api.summaries.attributes import summarise_search
from choicekit.api.summaries.fit import summarise_check, summarise_nest_estimates
from choicekit.api.summaries.nests import summarise_diagnosis, summarise_nests
from choicekit.api.summaries.shop import summarise_within
from choicekit.api.summary import Listener, Summary
from choicekit.api.within import read_strata
from choicekit.api.workspace import Workspace
from choicekit.arrays import Floats
from choicekit.auto import fit_auto
from choicekit.counts import Counts
from choicekit.decisions.closeness import closeness
from choicekit.errors import InputError, argument, plural, spelled
from choicekit.estimation.from_cases import CaseTraining, fit_cases
from choicekit.estimation.from_counts import Training
from choicekit.models.tree import depth_of
from choicekit.models.within.standardise import standardised
from choicekit.names import DEFAULT_SEED
from choicekit.nests.description import describe_nests
from choicekit.nests.methods import NestSettings, checked_method
from choicekit.nests.partition import Partition, SearchResult, TreePartition
from choicekit.tables.items import Items, features_of
from choicekit.tables.results.nests import evidence_frames, nests_frame


@command
def identify_nests(
    workspace: Workspace,
    log: Logs | None = None,
    *,
    method: NestMethod = "likelihood",
    evidence: FilePath | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    depth: int = 2,
    items: Data | None = None,
    clusters: int | None = None,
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
) -> pl.DataFrame:
    """Find which items are close substitutes, and say how sure that is.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape. Only the method 'features' needs none.
    method : {'likelihood', 'tests', 'exact', 'finite-sample', 'benson', 'benson-greedy', 'features'}
        Our search; Algorithms 3 and 4 of Yu, Ma and Zhao; their Algorithms 1 and 2, for exact shares or with their
        finite-sample rule; the tests of Benson, Kumar and Tomkins; or k-means on the features of `items`.
    evidence : path, optional
        Also write each pair's chance of being close substitutes to this file.
    alpha : float, optional
        The chance of error of the methods that test, 0.05 by default.
    beta : float, optional
        For 'tests': the p-value above which there is no boost, ``1 - alpha`` by default.
    depth : int
        For 'likelihood' and 'exact': 3 allows nests in nests, and so on.
    items : path or table, optional
        Features of the items, to describe each nest by what its items share.
    clusters : int, optional
        For 'features': how many nests to make, 4 by default.
    together, apart : list of lists of str, optional
        Groups of items known to share a nest, or to be in different nests.
    time_limit : float, optional
        After this many seconds, return the best nests found so far.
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
    polars.DataFrame
        `item,nest`; from the likelihood search also `confidence`; and with `items` also `description`.

        The detail `nests` has a row for each nest of two or more items, with its `lambda` and that one's `error` if
        the method fits a model. `evidence` has `item_a,item_b,evidence`, except for deeper trees. The likelihood
        search adds `model_check`, `worst_cells`, `no_nests` (the chance that plain logit holds), `among_buyers`, and
        the lists of items `need_arms` and `need_customers`.

    Examples
    --------
    >>> nests = choicekit.identify_nests("log.csv", design="design.csv", together=[["latte", "espresso"]])
    """
    settings = NestSettings(
        seed,
        together=id_groups(together) or None,
        apart=id_groups(apart) or None,
        time_limit=time_limit,
        alpha=alpha,
        beta=beta,
        depth=depth if depth > 2 else None,
        clusters=clusters,
    )
    chosen, summary = checked_method(method, settings), workspace.summary
    if evidence is not None and settings.depth:
        raise InputError(
            f"{argument('evidence')} is for ordinary nests; it does not go with a {argument('depth')} above 2."
        )
    table = None if items is None else workspace.items(items)
    named, panel = AttributeArguments(attribute, by_item, no_constants, base_item, cluster), None
    if named.given and log is not None:
        if method != "likelihood" or settings.depth:
            other = argument("depth") if settings.depth else argument("method", method)
            raise InputError(f"{other} does not go with attributes. Leave it out.")
        given: dict[str, Any] = {
            "together": id_groups(together),
            "apart": id_groups(apart),
            "time_limit": time_limit,
            "seed": seed,
        }
        return _with_attributes(workspace, named.training(workspace, log, options, **given), table, evidence)
    named.refuse_unused()
    if log is not None:
        counts, panel = read_strata(workspace, log, options)
    elif method == "features" and table is not None:
        counts = Counts(
            table.names, (), np.zeros((0, len(table.names)), bool), np.zeros((0, len(table.names) + 1))
        )
    else:
        raise InputError(
            f"give {spelled(python='a log', shell='a LOG, or - for stdin')}. Only {argument('method', 'features')}, "
            f"with {argument('items', metavar='FILE')}, needs none."
        )
    training = Training(counts, seed, panel=panel)
    counts = training.comparable
    features = None if table is None else features_of(table, counts.items)
    with summary.progress("Finding nests") as progress:
        found = chosen.find(counts, replace(settings, progress=progress, features=features, panel=panel))
    descriptions = None if features is None else describe_nests(found, features)

    pairs = None if evidence is None else _evidence(training, found, summary)
    if pairs is not None:
        workspace.write_table(evidence_frames(counts.items, pairs), evidence)
    if not settings.depth:
        summary.record(evidence=partial(_evidence_table, training, found, pairs))
    result = workspace.deliver_table(nests_frame(counts.items, found, descriptions))
    _summarise(counts, found, descriptions, summary)
    return result


def _with_attributes(
    workspace: Workspace, training: CaseTraining, table: Items | None, evidence: FilePath | None
) -> pl.DataFrame:
    items, summary = training.cases.items, workspace.summary
    features = None if table is None else features_of(table, items)
    with summary.progress("Finding nests") as training.progress:
        found, model = training.search(), fit_cases("nested", training)[0]
    descriptions = None if features is None else describe_nests(found, features)
    if evidence is not None:
        workspace.write_table(evidence_frames(items, found.evidence), evidence)
    summary.record(evidence=lambda: pl.concat(evidence_frames(items, found.evidence)))
    result = workspace.deliver_table(nests_frame(items, found, descriptions))
    summarise_search(found, model, summary)
    _describe(descriptions, summary)
    summarise_check(model, summary)
    cautions.about_fit(model)
    return result


def _describe(descriptions: Mapping[str, str] | None, summary: Summary) -> None:
    if descriptions:
        summary.rows(["nest", "its items share"], list(descriptions.items()))
    elif descriptions is not None:
        summary.say("No feature, and no ratio of two, sets a nest apart.")


def _evidence(training: Training, found: Partition, summary: Summary) -> Floats:
    """Where nested logit fails, the chance of sharing a nest means little, and the auto model judges the pairs."""
    if not (isinstance(found, SearchResult) and found.misfit):
        return found.evidence
    with summary.progress("Weighing pairs") as progress:
        # With strata, the pairs are judged in a typical one: over the chain, a region's favourites would look alike.
        counts = training.counts if found.within is None else standardised(found.within, found.within.shared)
        return closeness(
            fit_auto(counts, replace(found, within=None), training.seed, progress=progress), found.constraints
        )


def _evidence_table(training: Training, found: Partition, known: Floats | None) -> pl.DataFrame:
    pairs = _evidence(training, found, Summary(Listener())) if known is None else known
    return pl.concat(evidence_frames(training.counts.items, pairs))


def _summarise(
    counts: Counts, found: Partition, descriptions: Mapping[str, str] | None, summary: Summary
) -> None:
    if isinstance(found, TreePartition):
        nests = found.model.tree.nests()
        summary.say(f"Found {plural(len(nests), 'nest')}, in a tree of depth {depth_of(nests)}.")
        summarise_nest_estimates(found.model, summary)
    elif counts.arms:
        summarise_nests(counts, found, summary)
    else:
        summary.say(f"Made {plural(found.labels.max() + 1, 'cluster')} from the features alone.")
    _describe(descriptions, summary)
    if isinstance(found, SearchResult) and found.timed_out:
        summary.say("The model was not checked, as a misfit might only mean that the search was cut short.")
    elif isinstance(found, SearchResult):
        summarise_check(found.model, summary, "the buyers" if found.among_buyers else "the data")
        summarise_diagnosis(counts, found, summary)
        if found.within is not None:
            summarise_within(found.within, summary)
    elif isinstance(found, TreePartition):
        summarise_check(found.model, summary)
        cautions.about_fit(found.model)
