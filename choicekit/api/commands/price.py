"""`price`: the prices with the most expected profit."""

from itertools import compress
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api import doubts
from choicekit.api.arguments import FileArguments, Ids, id_list
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath
from choicekit.api.pricing import pricing_problem
from choicekit.api.scenarios import money_column, with_attributes
from choicekit.api.scope import Within, scoped
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.decisions.pricing import NOT_RANDOM, Pricing, PricingProblem, pricing
from choicekit.errors import argument, name_some, percent, warn
from choicekit.errors import command as command_name
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model
from choicekit.tables.results.attributes import pricing_frame
from choicekit.tables.results.decisions import gain_metrics, scores_frame


@command
def price(
    workspace: Workspace,
    model: Model | FilePath,
    items: Data,
    *,
    attribute: str | None = None,
    keep: Ids | None = None,
    extrapolate: bool = False,
    summary: FilePath | None = None,
    store: str | None = None,
    within: Within | None = None,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Find the prices with the most expected profit, within those that the log had.

    Parameters
    ----------
    model : Model or path
        A model with a price among its attributes, or its file.
    items : path or table
        `item,price,cost`: today's price, and what one sale costs. An item with no cost is another firm's, and keeps
        its price. It may also have `min_price`, `max_price` and the model's other attributes.
    attribute : str, optional
        The model's column that is the price, if it has another name.
    keep : list of str, optional
        Items whose price must stay.
    extrapolate : bool
        Allow prices beyond those that the log had.
    summary : path, optional
        Also write the gain, its risk and the buyers to this file, as `metric,value`.
    store : str, optional
        Answer for this store, and not for the whole chain.
    within : dict, optional
        The same for another column of text, as in ``{"region": "north"}``.

    Returns
    -------
    polars.DataFrame
        `item,price,probability,profit`, and then a `_low` and a `_high` for each. The profit is for each customer,
        whatever they choose. The details have each metric of `summary` by name, as those of `optimize` do.

    Examples
    --------
    >>> model = choicekit.fit("price_history.csv", "mnl", attribute=["price", "display"])
    >>> prices = choicekit.price(model, "prices.csv", keep=["milk"])
    """
    told = workspace.summary
    loaded = with_attributes(scoped(workspace.model(model), store, within, told), command_name("price"))
    table, column = workspace.items(items), money_column(loaded, attribute)
    problem = pricing_problem(loaded, table, column, id_list(keep), extrapolate, told)
    with told.progress("Pricing") as progress:
        found = pricing(loaded, problem, progress)
    result = workspace.deliver_table(pricing_frame(loaded.items, found, np.isin(loaded.items, table.names)))
    profits = {"profit_before": found.gain.baseline, "profit_after": found.gain.revenue}
    metrics = scores_frame(
        gain_metrics(found.gain) | profits | {"model_fits": loaded.check.fits if loaded.check else np.nan}
    )
    if summary is not None:
        workspace.write_table(metrics, summary)
    told.record(**dict(metrics.iter_rows()))
    _summarise(loaded, problem, found, extrapolate, told)
    return result


def _summarise(
    model: AttributeModel, problem: PricingProblem, found: Pricing, extrapolate: bool, summary: Summary
) -> None:
    (best, low, high), gain, free = found.prices, found.gain, problem.low < problem.high
    ends = problem.limits_at(best)
    rows = [
        [
            model.items[item],
            f"{problem.current[item]:.4g}",
            f"{best[item]:.4g}",
            f"{low[item]:.4g} to {high[item]:.4g}" * bool(high[item] > low[item]),
            ends[item],
        ]
        for item in problem.ours
    ]
    summary.rows(["item", "now", "best", "95% interval", "limit"], rows)
    summary.say(
        f"Expected profit per customer: {gain.revenue:,.4f}, against {gain.baseline:,.4f} now. Gain: {gain}."
    )
    if model.knows_its_risk and not np.allclose(best, problem.current):
        summary.say(
            f"Chance of a loss, if the model holds: {percent(float(np.clip(gain.chance_of_loss, 0.001, 0.999)))}."
        )
    if not extrapolate and any(compress(ends, free)):
        summary.say(
            f"Prices stay within those that the log had. Try new ones, or add {argument('extrapolate', True)}."
        )
    place = model.utility.columns.index(problem.column)
    values = np.full(model.setting.typical.shape, np.nan)
    values[:, place] = best
    if beyond := name_some(
        compress(model.items, model.setting.beyond(model.scenario(values))[:, place] & free)
    ):
        warn(
            f"the best prices of {beyond} are beyond those that the log had, so they rest on the model's shape alone."
        )
    doubts.about_answers(
        model,
        "the profit of",
        [(["this advice"], lambda other: problem.outcome(other, best)[1].sum(keepdims=True)[None])],  # type: ignore[arg-type]
        ["the profit"],
        "z.4f",
    )
    if not model.outside and not np.isnan(problem.costs).any():
        warn(
            "the model has no outside option, so it assumes that everyone buys whatever the prices, and overstates the "
            "gain of raising them. Fit a log with those who chose nothing, or give other firms' items no cost."
        )
    summary.say(NOT_RANDOM)
