"""Warnings about a log or a fit, each naming its culprit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from choicekit.counts import Counts
from choicekit.errors import argument, command, name_some, percent, plural, warn
from choicekit.models.attributes.check import wrong_signs
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.nested import NestedAttributes
from choicekit.models.base import Model, ModelCheck
from choicekit.models.nested import NestedLogit
from choicekit.models.stratified import unstratified

_FEW_USERS = 20


def _named(names: Sequence[str], which: ArrayLike) -> str:
    return name_some(names[index] for index in np.flatnonzero(which).tolist())


def about_log(counts: Counts) -> None:
    customers = counts.customers
    is_sales = counts.periods is not None and counts.periods.origin != "customers"
    if not is_sales and (idle := _named(counts.arms, customers == 0)):
        warn(f"no customers in {idle}; an arm without customers tells nothing.")
    if unsold := _named(counts.items, ~counts.chosen[:, :-1].any(axis=0)):
        warn(
            f"nobody chose {unsold}. Such an item has no boost and no known nest, and is predicted not to sell."
        )
    if is_sales:
        return
    if not counts.outside and (
        forced := _named(counts.arms, (counts.offered.sum(axis=1) == 1) & (customers > 0))
    ):
        warn(
            f"only one item is on offer in {forced}, and there is no outside option, so nothing is learnt there."
        )
    if counts.buckets and (users := len(counts.buckets.sizes)) < min(_FEW_USERS, counts.chosen.sum() / 1.5):
        warn(
            f"the choices come from only about {plural(users, 'user')}. So few show only roughly how customers "
            "differ, and intervals may be too narrow."
        )
    control = counts.control
    if counts.outside and control is not None and customers[control] and not counts.chosen[control, -1]:
        warn(
            f"nobody in the control chose nothing, but {counts.chosen[:, -1].sum():,.0f} in other arms did, so a "
            "boost against the outside option is undefined. To study the buyers alone, "
            f"add {argument('no_outside', True)}."
        )


def about_boosts(counts: Counts) -> None:
    if counts.control is None:
        warn(
            "no arm offers every item, so there is no control and the boosts are empty. "
            f"Name one with {argument('control')}."
        )
        return
    sold = counts.chosen[:, :-1].any(axis=0)
    if lacking := _named(counts.items, sold & (counts.chosen[counts.control, :-1] == 0)):
        warn(f"the control has no sales of {lacking}, so those boosts are empty.")


def name_of(model: Model) -> str:
    return {
        "nested": "nested logit",
        "mnl": "logit",
        "cross-nested": "cross-nested logit",
        "mixed": "mixed logit",
    }.get(model.kind, f"the {model.kind} model")


def check_figures(check: ModelCheck) -> str:
    chance = f"p = {check.p_value:.2g}" if check.p_value >= 1e-6 else "p < 0.000001"
    statistic = "deviance" if check.worst_arms else "chi-square"  # a model with attributes has no arms
    return f"{statistic} {check.deviance:,.1f} on {plural(check.freedom, 'degree')} of freedom, {chance}"


def about_misfit(model: Model, source: str | None = None) -> None:
    """For the fit, and for every later use of the model, where `source` names its file."""
    where = f"in {source}, " if source else ""
    if isinstance(model, AttributeModel):
        _about_attributes(model, where)
        return
    if (check := model.check) is None or check.fits:
        return
    cure = (
        "Either tastes are unusually irregular, or the arms drew different kinds of customer. "
        f"{command('check')} looks for faults in the experiment."
        if model.averaged
        else f"Fit it with {argument('model', 'auto')}, which allows for this."
    )
    warn(
        f"{where}{name_of(model)} does not describe the data that it was fitted to "
        f"({check_figures(check)}), so its answers may be far off and its intervals are too narrow. It is furthest "
        f"off in the arms {name_some(check.worst_arms)}, and for {name_some(check.worst_items)}. {cure}"
    )


def _about_attributes(model: AttributeModel, where: str) -> None:
    if (check := model.check) and not check.fits:
        warn(
            f"{where}{name_of(model)} does not describe the data that it was fitted to ({check_figures(check)}), least "
            f"of all for {name_some(check.worst_items)}. Its answers may be off by more than their intervals. Try "
            f"{argument('by_item')} or another family; {command('compare')} ranks the families."
        )
    for column in model.misshapen:
        is_log = any(term.log for term in model.utility.terms if term.column == column)
        warn(
            f"{where}the effect of {column} does not have the shape that the model gives it, so the intervals are too "
            f"narrow. Try {argument('attribute', column if is_log else f'log({column})')} in its place, or beside it."
        )
    if endless := _endless(model):
        warn(
            f"{where}the log has no best value for {name_some(endless)}: the further each goes, the better the fit "
            "(separation), as when an item is never chosen or a column foretells the choice. Those values are "
            "arbitrary, and no interval allows for them."
        )
    if model.fit is None:
        return
    if isinstance(model, NestedAttributes) and model.in_doubt:
        warn(
            f"{where}the log leaves the nests of {name_some(model.in_doubt)} in doubt. The intervals take them as "
            "given, so those that involve these items are too narrow."
        )
    about_sign(model, where)


def about_sign(model: AttributeModel, where: str = "", column: str | None = None) -> None:
    if wrong := wrong_signs(model, column):
        most = max(wrong.values())
        whom = f" for {percent(most)} of the customers" * bool(most < 0.999)
        cure = f" {argument('log_normal')} keeps it of one sign." * (model.kind == "mixed")
        warn(
            f"{where}the coefficient of {name_some(wrong)} has the wrong sign{whom}: it says that a dearer item sells "
            f"more. Prices may follow demand or quality in this log. Do not set prices by it.{cure}"
        )


def _endless(model: Model) -> list[str]:
    names = model.fit.at_bound if model.fit else ()
    return [name.removeprefix("coefficient:") for name in names if name.startswith("coefficient:")]


def about_intervals(model: Model) -> None:
    if (fit := model.fit) is None or not model.draws:
        return
    if not (model.averaged or fit.draws) and fit.covariance is None:
        warn(
            "the model has standard errors but not their correlations, so the intervals are rough. Fit it again."
        )


def about_fit(model: Model) -> None:
    if (fit := model.fit) is None:
        return
    about_misfit(model)
    if not fit.converged:
        warn(f"the fit did not converge in {fit.iterations:,} steps; its estimates are the best found.")
    if at_bound := [name for name in fit.at_bound if not name.startswith("coefficient:")]:
        meaning = " A lambda of 1 means no nest; of 0, perfect substitutes." * any(
            name.startswith("lambda:") for name in fit.at_bound
        )
        warn(f"on a bound, where standard errors are only a guide: {name_some(at_bound)}.{meaning}")
    if fit.undetermined:
        warn(
            f"the data cannot determine {name_some(fit.undetermined)}: other values fit as well, and may predict "
            "other assortments differently."
        )
    shared = unstratified(model)
    if isinstance(shared, NestedLogit) and (lost := _named(model.items, np.isnan(shared.paper_weights()))):
        warn(
            f"lambda is too near 0 for the paper's weights of {lost}, which are left empty. Predictions hold."
        )
