"""`design`: make a design, score one, or propose more arms."""

import re
from dataclasses import replace
from numbers import Integral
from typing import Unpack

import polars as pl

from choicekit import limits
from choicekit.api import doubts
from choicekit.api.arguments import Ids, LogArguments, Logs, id_list, log_arguments_given
from choicekit.api.choices import DesignMethod, Encoding
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.summaries.design import summarise_design, summarise_follow_up, summarise_scores
from choicekit.api.within import read_strata
from choicekit.api.workspace import Workspace
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.quality import design_scores, over_items
from choicekit.designs.shop_rules import ShopRules
from choicekit.errors import InputError, argument, warn
from choicekit.models.base import Model, require_matching
from choicekit.names import DEFAULT_SEED, numbered
from choicekit.tables.inputs import design_frame
from choicekit.tables.items import categories_of, sales_of

_FOLLOW_UP = argument("follow_up", metavar="LOG")
_EITHER = f"give either {argument('items', metavar='FILE')} or {argument('n_items', metavar='N')}."


@command
def design(
    workspace: Workspace,
    items: Data | Ids | int | None = None,
    *,
    n_items: int | None = None,
    method: DesignMethod = "code",
    base: int | None = None,
    encoding: Encoding | None = None,
    arms: int | None = None,
    size: int | tuple[int, int] | str | None = None,
    no_control: bool = False,
    keep: Ids | None = None,
    max_hidden: int | None = None,
    max_arms: int | None = None,
    control_share: float | None = None,
    check: Data | None = None,
    follow_up: Logs | None = None,
    model: Model | FilePath | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[LogArguments],
) -> pl.DataFrame:
    """Choose the assortments to show: by default about 2 log2(n) arms, and a control that offers all n items.

    Parameters
    ----------
    items : path, table, list of str or int, optional
        A table with an `item` column, the ids themselves, or how many items to number.
    n_items : int, optional
        How many items to number, in place of `items`.
    method : {'code', 'predictive', 'random', 'leave-one-out', 'incremental', 'pairs-triples'}
        The code design of Yu, Ma and Zhao; that and twice as many arms again, for prediction; or a baseline.
    base : int, optional
        An arm of the code design hides one item in `base`, 2 by default.
    encoding : {'balanced', 'simple'}, optional
        Random codes that give arms of equal size, which is the default, or codes in counting order.
    arms : int, optional
        The number of random arms, besides the control.
    size : int or (int, int), optional
        The number of items in a random arm, or its least and greatest. By default, half the items.
    no_control : bool
        Leave out the arm that offers every item.
    keep : list of str, optional
        Items that every arm must offer.
    max_hidden : int, optional
        The most items that an arm may hide.
    max_arms : int, optional
        The most arms, the control included.
    control_share : float, optional
        The control's part of the traffic, such as 0.5.
    check : path or table, optional
        Score this design instead of making one. If it breaks one of the rules above, `Result.finding` is set.
    follow_up : path, table, or a list of them, optional
        Propose a few more arms for what this log leaves in doubt. The arguments for reading a log go with it.
    model : Model or path, optional
        With `follow_up`, aim at this model's doubts about where customers go.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    polars.DataFrame
        `arm,item`, with `traffic` if `control_share` is given. With `check` it is `metric,value`. The detail
        `unseparated_pairs` counts the ordered pairs of which no arm offers the one and hides the other.

    Examples
    --------
    >>> arms = choicekit.design("items.csv", keep=["milk"], seed=1)
    """
    rules = ShopRules(id_list(keep), max_hidden, max_arms, control_share)
    if follow_up is None and (given := log_arguments_given(options)):
        raise InputError(
            f"{argument(given[0])} and the other settings for reading a log go with {_FOLLOW_UP}."
        )
    if follow_up is None and model is not None:
        raise InputError(f"{argument('model')} goes with {_FOLLOW_UP}, the log that it was fitted to.")
    makes_one = method != "code" or base or encoding or arms or size or no_control
    if makes_one and not (check is None and follow_up is None):
        raise InputError(
            f"{argument('method')} and its settings make a new design; they do not go with {argument('check')} or "
            f"{argument('follow_up')}."
        )
    if items is not None and n_items is not None:
        raise InputError(_EITHER)
    if follow_up is not None:
        if not (check is None and items is None and n_items is None):
            raise InputError(
                f"{argument('follow_up')} takes its items from the log. Drop {argument('items')}, "
                f"{argument('n_items')} and {argument('check')}."
            )
        return _follow_up(workspace, follow_up, options, model, rules, seed)

    if isinstance(items, int | Integral):
        n_items, items = int(items), None
    limits.ITEMS.check(n_items or 0, argument("n_items"))
    table = None if items is None else workspace.listed_items(items)
    names = table.names if table else None if n_items is None else numbered("item", n_items)
    if check is not None:
        return _check(workspace, check, names, rules)
    if names is None:
        raise InputError(_EITHER)
    settings = DesignSettings(seed, base, encoding, arms, _sizes(size), not no_control, rules)
    if table is not None and method == "predictive":
        sales = sales_of(table)
        settings = replace(settings, sales=sales, categories=categories_of(table))
    made = make_design(names, method, settings)
    result = workspace.deliver_table(design_frame(made))
    summarise_design(made, workspace.summary)
    return result


def _sizes(size: int | tuple[int, int] | str | None) -> tuple[int, int] | None:
    if size is None:
        return None
    text = "-".join(map(str, size)) if isinstance(size, tuple | list) else str(size)
    if not (match := re.fullmatch(r"\s*([0-9]{1,9})\s*(?:(?:-|:|\.\.)\s*([0-9]{1,9})\s*)?", text)):
        raise InputError(f"{argument('size')} takes a number or a range, such as 8 or 3-6, not {size!r}.")
    return int(match[1]), int(match[2] or match[1])


def _check(workspace: Workspace, data: Data, names: tuple[str, ...] | None, rules: ShopRules) -> pl.DataFrame:
    from choicekit.tables.results.decisions import scores_frame

    if rules.control_share is not None:
        raise InputError(
            f"{argument('control_share')} does not go with {argument('check')}, "
            "which reads the design's traffic column."
        )
    given, source = workspace.design(data), source_name(data, "the design")
    given = over_items(given, names or given.items, source)
    scores, breaches = design_scores(given), rules.breaches(given)
    result = workspace.deliver_table(scores_frame(scores))
    summarise_design(given, workspace.summary)
    summarise_scores(scores, workspace.summary)
    if breaches:
        warn(f"{source} {' and '.join(breaches)}.")
        workspace.summary.finding = True
    return result


def _follow_up(
    workspace: Workspace,
    log: Logs,
    options: LogArguments,
    model: Model | FilePath | None,
    rules: ShopRules,
    seed: int,
) -> pl.DataFrame:
    # A plain design needs none of these, and they are slow to load.
    from choicekit.decisions.follow_up import FollowUp, propose_arms, propose_for_diversions
    from choicekit.decisions.stock_outs import settling_arms
    from choicekit.estimation.from_counts import Training, fit_to_score

    given = None if model is None else workspace.model(model)
    counts, panel = read_strata(workspace, log, options)
    hideable = rules.hideable(counts.items)  # a misspelt item should not wait for the search
    training = Training(counts, seed, panel=panel)
    with workspace.summary.progress("Finding what is in doubt") as training.progress:
        chain = training.pooled()
        within = training.within
        if (
            within is not None
            and within.provenance.observed
            and (seldom := within.seldom_missing & hideable).any()
        ):
            proposal = FollowUp(settling_arms(counts.items, seldom, rules, seed), None)
        elif given is not None:
            require_matching(given, chain.counts, source_name(model, "the model"))
            doubts.about_diversions(given)
            proposal = propose_for_diversions(chain.counts, given, rules, seed)
        elif training.search().approximate:
            proposal = propose_for_diversions(chain.counts, fit_to_score("auto", chain), rules, seed)
        else:
            proposal = propose_arms(chain.counts, chain.search(), rules, seed)
    result = workspace.deliver_table(design_frame(proposal.design))
    summarise_follow_up(proposal, workspace.summary)
    return result
