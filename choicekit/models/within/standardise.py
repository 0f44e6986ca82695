"""Counts of a single population that stand for a log with strata, for the methods that take no strata."""

import numpy as np

from choicekit.arrays import Floats, divide
from choicekit.counts import Counts, full_assortment, with_outside
from choicekit.errors import name_some
from choicekit.models.base import Model
from choicekit.models.pooling import assortment_numbers
from choicekit.models.within.fit import WithinFit, fit_logit_within
from choicekit.models.within.panel import Panel, sums_by
from choicekit.names import CONTROL

_MOST_CELLS, _FEWEST_ASSORTMENTS = 1_000_000, 200
_SAFE_DEVIATIONS = 2.5


def comparable_counts(panel: Panel) -> Counts:
    """Counts that follow plain logit if each stratum does, for the methods that find nests by departures from it."""
    logit = fit_logit_within(panel)
    return standardised(logit, logit.shared)


def standardised(fitted: WithinFit, reference: Model) -> Counts:
    """For each assortment, what `reference` expects, plus what the fit left unexplained in the periods that had it.

    An item that a store does not carry counts as on offer there. Residuals are scaled down where they could make a
    count negative, and the design effect is raised for what that loses.
    """
    panel, spells, effect = fitted.estimate.panel, fitted.spells, fitted.effect
    own, chosen = _by_spell(fitted)
    if fitted.fall is not None and panel.non_buyers == "estimated":
        # A total that is not fixed by a count of visitors varies more than a multinomial's would.
        effect = max(effect, fitted.fall.dispersion / fitted.first[0, -1])
    offered = spells.offered | ~panel.carried[spells.period]
    numbers = assortment_numbers(offered)
    own, residuals = sums_by(numbers, own), sums_by(numbers, chosen - own)
    offered, customers = offered[np.unique(numbers, return_index=True)[1]], own.sum(axis=1)
    busiest = np.argsort(-customers * offered.any(axis=1), kind="stable")
    most = max(_MOST_CELLS // len(panel.items), _FEWEST_ASSORTMENTS)
    kept = np.sort(busiest[: min(np.count_nonzero(customers * offered.any(axis=1)), most)])
    offered, own, residuals = offered[kept], own[kept], residuals[kept]

    due = reference.probabilities(offered) * customers[kept, None]
    scale = np.minimum(divide(due, np.minimum(own, _SAFE_DEVIATIONS * np.sqrt(effect * own))), 1)
    retained = (scale * own).sum() / own.sum() * _whole_periods(fitted)
    names = [
        panel.arm_names.get(row.tobytes())
        or (
            CONTROL
            if row.all()
            else f"without {name_some(panel.items[item] for item in np.flatnonzero(~row))}"
        )
        for row in offered
    ]
    chosen = np.maximum(due + scale * residuals, 0)
    return Counts(
        panel.items, tuple(names), offered, chosen, full_assortment(offered), design_effect=effect / retained
    )


def _by_spell(fitted: WithinFit) -> tuple[Floats, Floats]:
    """The expected choices and the observed ones, as (spells, items + 1)."""
    found, panel, spells = fitted.estimate, fitted.estimate.panel, fitted.spells
    period, boost = spells.period, spells.length[:, None] * fitted.boost_by_spell
    chosen = fitted.chosen_by_spell.copy()
    expected = found.unboosted[period] * boost
    if fitted.fall is None:
        return expected, chosen
    # Each period has the visitors that its level implies, so that a fall of its sales shows as non-buyers.
    first, share = fitted.first[period], fitted.first[0, -1]
    visitors = (fitted.fall.levels / (1 - share))[period] * fitted.visitors_by_spell
    buyers = visitors * divide((first * boost)[:, :-1].sum(axis=1), (first * boost).sum(axis=1))
    buyers *= panel.customers.sum() / buyers.sum()
    expected = np.where(
        panel.customers[period, None] > 0, expected, with_outside(spells.offered, False) * first
    )
    expected *= divide(buyers, expected.sum(axis=1))[:, None]
    visitors = np.maximum(visitors, buyers)
    expected[:, -1], chosen[:, -1] = visitors - buyers, visitors - chosen.sum(axis=1)
    return expected, chosen


def _whole_periods(fitted: WithinFit) -> float:
    """Sales are known only by period, so a spell tells as much of an absence as it is a part of its period."""
    absent = fitted.estimate.panel.carried - fitted.estimate.exposure.stocked
    displaced = absent * fitted.first[:, :-1] * fitted.visitors[:, None]
    return float(divide((displaced * absent).sum(), displaced.sum(), 1.0))
