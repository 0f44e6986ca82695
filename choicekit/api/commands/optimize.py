"""`optimize`: the assortment with the most expected revenue."""

import math
from functools import partial
from itertools import compress
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api import cautions, doubts
from choicekit.api.arguments import FileArguments, Ids, id_list
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath
from choicekit.api.scenarios import situated
from choicekit.api.scope import Within, about_absences, carried, scoped
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.arrays import Bools, Floats
from choicekit.decisions.assortment import best_assortment
from choicekit.decisions.gain import Gain, earnings, gains_of
from choicekit.decisions.problem import AssortmentProblem, Solution, make_problem
from choicekit.errors import argument, name_some, percent, plural, warn
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model
from choicekit.models.undetermined import extremes
from choicekit.tables.items import item_numbers, with_margins
from choicekit.tables.results.decisions import assortment_frame, gain_frame


@command
def optimize(
    workspace: Workspace,
    model: Model | FilePath,
    items: Data,
    *,
    max_size: int | None = None,
    keep: Ids | None = None,
    drop: Ids | None = None,
    summary: FilePath | None = None,
    cases: Data | None = None,
    store: str | None = None,
    within: Within | None = None,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Find the assortment with the most expected revenue. With an auto model, the risk is weighed too.

    Parameters
    ----------
    model : Model or path
        A model, or its file.
    items : path or table
        `item,revenue`: what one sale of each item earns. For a model with attributes it may also give those, and
        `price` and `cost` in place of the revenue.
    max_size : int, optional
        Offer at most this many items.
    keep, drop : list of str, optional
        Items that are always offered, and items that never are.
    summary : path, optional
        Also write the gain, its risk and the buyers to this file, as `metric,value`.
    cases : path or table, optional
        For a model with attributes: a log, or scenarios such as `item,price`. The answer is for all of them together.
    store : str, optional
        Answer for this store, and not for the whole chain.
    within : dict, optional
        The same for another column that the model was fitted within, as in ``{"region": "north"}``.

    Returns
    -------
    polars.DataFrame
        `item,probability,revenue` for the items to offer. The details have each metric of `summary` by name: `gain`
        (0.02 is 2% over offering everything), `gain_low`, `gain_high`, `chance_of_loss`, `buyers_before`,
        `buyers_after` and the rest. They also have the `method`, and whether its answer is `exact` for the model.

    Examples
    --------
    >>> best = choicekit.run(choicekit.optimize, "truth.json", "items.csv", max_size=8)
    >>> stocked, gain = best.value["item"], best.details["gain"]
    """
    loaded, table = scoped(workspace.model(model), store, within, workspace.summary), workspace.items(items)
    loaded = situated(workspace, loaded, cases, table)
    if isinstance(loaded, AttributeModel):
        table = with_margins(table)
    lacking = list(compress(loaded.items, ~carried(loaded)))
    kept, dropped = [item for item in id_list(keep) if item not in lacking], [*id_list(drop), *lacking]
    revenues = np.where(
        carried(loaded), item_numbers(table, "revenue", loaded.items, excused=dropped), np.nan
    )
    if unknown := sorted(set(table.names) - set(loaded.items)):
        warn(f"the model does not know {name_some(unknown)} of {table.source}, so it cannot offer them.")
    with workspace.summary.progress("Searching") as progress:
        problem = make_problem(loaded.items, revenues, max_size, kept, dropped)
        best = best_assortment(loaded, problem, progress)
    result = workspace.deliver_table(assortment_frame(loaded, best.offered, revenues))
    (gain,) = gains_of(loaded, revenues, best.offered[None])
    in_doubt = _is_in_doubt(loaded, problem, revenues, best)
    metrics = gain_frame(loaded, best, gain, not in_doubt)
    if summary is not None:
        workspace.write_table(metrics, summary)

    cautions.about_intervals(loaded)
    about_absences(loaded, ~best.offered)
    workspace.summary.record(
        **dict(metrics.iter_rows()), method=best.method, exact=best.exact and not in_doubt
    )
    _summarise(loaded, revenues, best, gain, in_doubt, workspace.summary)
    return result


def _is_in_doubt(model: Model, problem: AssortmentProblem, revenues: Floats, best: Solution) -> bool:
    """Whether the gain, or the advice itself, rests on an undetermined parameter. If so it warns."""

    def gain_of(offered: Bools, other: Model) -> Floats:
        baseline, revenue = earnings(other, revenues, offered)
        return np.array([[revenue / baseline - 1 if baseline > 0 else np.nan]])

    moves = doubts.about_answers(
        model, "the gain of", [(["this advice"], partial(gain_of, best.offered))], ["the gain"], "+z.1%"
    )
    for names, other in [] if model.averaged else extremes(model)[-2:]:
        rival = best_assortment(other, problem).offered
        if (gain := gain_of(rival, other).item()) > gain_of(best.offered, other).item() + 1e-6:
            left_out = name_some((model.items[item] for item in np.flatnonzero(~rival)), 10) or "nothing"
            warn(
                f"the advice itself rests on {name_some(names)}, which the data did not determine. With other values "
                f"that fit as well, it is best to leave out {left_out}, for a gain of {gain:+.1%}."
            )
            return True
    return moves


def _summarise(
    model: Model, revenues: Floats, best: Solution, gain: Gain, in_doubt: bool, summary: Summary
) -> None:
    size, everything = (
        int(best.offered.sum()),
        "everything" + " that has a revenue" * bool(np.isnan(revenues[carried(model)]).any()),
    )
    if (best.offered != np.isnan(revenues)).all():
        reason = "no change is likely to pay" if model.averaged else "no other assortment earns more"
        summary.say(f"Keep {everything}: {reason}. Expected revenue per customer: {gain.revenue:,.4f}.")
    else:
        left_out = name_some(
            (model.items[item] for item in np.flatnonzero(~best.offered & carried(model))), 10
        )
        summary.say(f"Offer {size:,} of {plural(carried(model).sum(), 'item')}; leave out {left_out}.")
        summary.say(
            f"Expected revenue per customer: {gain.revenue:,.4f}, against {gain.baseline:,.4f} for offering "
            f"{everything}. Gain: {gain}."
        )
        if in_doubt and not model.averaged:
            summary.say("Chance of a loss: unknown, as it rests on what the data did not determine.")
        elif model.knows_its_risk:
            summary.say(f"Chance of a loss: {percent(float(np.clip(gain.chance_of_loss, 0.001, 0.999)))}.")
        elif model.draws:
            summary.say("Chance of a loss: unknown, as the model does not describe its data.")
        if model.outside:
            summary.say(f"Customers who buy: {gain.buyers_after:.1%}, against {gain.buyers_before:.1%}.")
    if model.averaged:
        summary.say(f"Assortments were weighed by their gain, less a charge for its risk ({best.method}).")
    elif in_doubt:
        summary.say("This is the best only for one guess at what the data did not determine.")
    elif best.exact:
        summary.say(
            f"The answer is exact for this {model.kind} model ({best.method}), and only as good as the model."
        )
    elif math.isfinite(best.shortfall):
        warn(
            f"the answer is not proven exact, but no assortment earns over {best.shortfall:.2g} more per customer."
        )
    else:
        warn(f"the answer is not exact: it is the best that {best.method} found for this {model.kind} model.")
    if not model.outside:
        warn(
            "the model has no outside option, so it assumes that customers buy whatever is left, and overstates "
            f"the gain of a small assortment. Fit a log that includes those who chose nothing, "
            f"or fit with {argument('outside_share', metavar='P')}, or use {argument('keep')}."
        )
    elif not size:
        warn("no item earns anything, so the best assortment is empty. Check the revenue column.")
