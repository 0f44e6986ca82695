"""Warnings about a log or a fit, each naming its culprit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from choicekit.counts import Counts
from choicekit.errors import argument, command, name_some, plural, warn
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
    return {"nested": "nested logit", "mnl": "logit"}.get(model.kind, f"the {model.kind} model")


def check_figures(check: ModelCheck) -> str:
    chance = f"p = {check.p_value:.2g}" if check.p_value >= 1e-6 else "p < 0.000001"
    return f"deviance {check.deviance:,.1f} on {plural(check.freedom, 'degree')} of freedom, {chance}"


def about_misfit(model: Model, source: str | None = None) -> None:
    """For the fit, and for every later use of the model, where `source` names its file."""
    if (check := model.check) is None or check.fits:
        return
    cure = (
        "Either tastes are unusually irregular, or the arms drew different kinds of customer. "
        f"{command('check')} looks for faults in the experiment."
        if model.averaged
        else f"Fit it with {argument('model', 'auto')}, which allows for this."
    )
    warn(
        f"{f'in {source}, ' if source else ''}{name_of(model)} does not describe the data that it was fitted to "
        f"({check_figures(check)}), so its answers may be far off and its intervals are too narrow. It is furthest "
        f"off in the arms {name_some(check.worst_arms)}, and for {name_some(check.worst_items)}. {cure}"
    )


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
    if fit.at_bound:
        meaning = " A lambda of 1 means no nest; of 0, perfect substitutes." * any(
            name.startswith("lambda:") for name in fit.at_bound
        )
        warn(f"on a bound, where standard errors are only a guide: {name_some(fit.at_bound)}.{meaning}")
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
