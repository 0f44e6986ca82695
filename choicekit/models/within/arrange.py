"""Decide inside which strata a log's assortments are compared, and make its `Panel`."""

from dataclasses import replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide
from choicekit.counts import Counts
from choicekit.errors import argument, percent, plural, warn
from choicekit.models.dispersion import cautious_effect
from choicekit.models.pooling import assortment_numbers
from choicekit.models.within.panel import Panel, splits, sums_by
from choicekit.periods import DAY, STORE, Factor, Periods, combinations, uneven

_LITTLE_INSIDE = 0.1  # of the differences between assortments
_THIN, _VERY_THIN = 10, 4  # choices for each option in a stratum
_FEW_EXCEEDING, _FEW_UNKNOWN = 0.02, 0.2  # of the store-days


def panel_of(counts: Counts, has_design: bool = False, no_outside: bool = False) -> Panel | None:
    """None if the log may be pooled as it is.

    Stores are strata unless the user says otherwise, and so are the days of an experiment whose split changes.
    """
    if (periods := counts.periods) is None:
        return None
    effect, designed = cautious_effect(counts), has_design or periods.origin == "schedule"
    names, site = _strata(counts, periods, designed, effect)
    if periods.origin == "customers":
        if not names and site is None and periods.outside_share is None:
            return None
        periods = _merged(periods, names, site)
    offered, factors = counts.offered[periods.arm], periods.factors
    carried = np.ones_like(offered)
    if STORE in names:
        carried = _ranges(factors[STORE].of, offered, designed)
    panel = Panel(
        counts.items,
        periods.chosen,
        offered.astype(float) if periods.in_stock is None else periods.in_stock,
        np.zeros_like(offered) if periods.sold_out is None else periods.sold_out,
        carried,
        periods.arm,
        {name: factors[name] for name in names},
        site=factors[site or STORE].of if (site or STORE) in factors else None,
        day=_day_numbers(factors[DAY]) if DAY in factors else None,
        observed=periods.origin == "stock" or (not designed and uneven(periods, STORE, effect)),
        design_effect=effect,
        arm_names={
            row.tobytes(): arm for row, arm in zip(counts.offered, counts.arms, strict=True) if designed
        },
    )
    if periods.outside_share is not None:
        return replace(panel, non_buyers="stated", outside_share=periods.outside_share)
    if periods.origin != "customers":
        return panel if no_outside else _with_visitors(panel, periods.visitors)
    # Sales that were joined to their assortments by hand.
    is_sales = STORE in factors and DAY in factors and not panel.logs_outside and _is_by_period(periods)
    return replace(panel, non_buyers="estimated") if is_sales and not no_outside else panel


def _strata(counts: Counts, periods: Periods, designed: bool, effect: float) -> tuple[list[str], str | None]:
    """The factors to compare within, the main one first; and one to which whole arms were given, if there is one."""
    if periods.within == ():
        return [], None
    asked, site = periods.within or (), None
    names = [name for name in dict.fromkeys([STORE, *asked]) if name in periods.factors]
    # A schedule splits store-days, whatever their size.
    units = (
        replace(periods, chosen=np.ones((len(periods.arm), 1))) if periods.origin == "schedule" else periods
    )
    if DAY not in names and periods.origin != "stock" and uneven(units, DAY, effect):
        names.append(DAY)
    for name in [name for name in names if name not in asked and (designed or name == DAY)]:
        if len(periods.factors[name].levels) > 1 and _part_inside(counts, periods, name) < _LITTLE_INSIDE:
            names.remove(name)
            site = site or name
            warn(
                f"hardly any {name} had more than one arm, so arms can be compared only between {name}s. Whatever else "
                f"differs between those may pass for substitution, unless they are many and got their arms at random."
            )
    if names == [STORE] and not asked and len(periods.factors[STORE].levels) == 1:
        return [], site
    for name in [name for name in names if _choices_each(periods, name) < _THIN * (len(counts.items) + 1)]:
        if name not in asked and periods.origin == "customers" and not uneven(periods, name, effect):
            names.remove(name)
            warn(f"the {name}s are pooled, as each has few choices and all had the same split over the arms.")
        elif _choices_each(periods, name) < _VERY_THIN * (len(counts.items) + 1):
            warn(
                f"a usual {name} has only {plural(round(_choices_each(periods, name)), 'choice')}. Comparing within so "
                "few makes substitutes look somewhat closer than they are. Use a longer log, or larger groups."
            )
    finer = [name for name in names[1:] if splits(periods.factors[name], periods.factors[names[0]])]
    return list(dict.fromkeys([*finer[:1], *names])), site


def _choices_each(periods: Periods, name: str) -> float:
    """In the level of the average choice."""
    sizes = np.bincount(periods.factors[name].of, periods.chosen.sum(axis=1))
    return float(divide(sizes @ sizes, sizes.sum()))


def _part_inside(counts: Counts, periods: Periods, name: str) -> float:
    """The part of the variance of what was on offer that lies inside the levels of a factor."""
    customers = periods.chosen.sum(axis=1)
    shown = sums_by(periods.factors[name].of, counts.offered[periods.arm] * customers[:, None])
    totals = np.bincount(periods.factors[name].of, customers)[:, None]
    inside = (shown * (1 - divide(shown, totals))).sum()
    return float(divide(inside, (shown.sum(axis=0) * (1 - shown.sum(axis=0) / totals.sum())).sum(), 1.0))


def _is_by_period(periods: Periods) -> bool:
    """Whether most combinations of the factors had a single arm."""
    return 2 * len(periods.arm) < 3 * len(combinations([factor.of for factor in periods.factors.values()])[0])


def _merged(periods: Periods, names: list[str], site: str | None) -> Periods:
    """Without the factors that are no strata, unless arms went to whole store-days, which are then the periods."""
    if not periods.factors or _is_by_period(periods):
        return periods
    kept = {name: factor for name, factor in periods.factors.items() if name in names or name == site}
    first, row = combinations([*(factor.of for factor in kept.values()), periods.arm])
    factors = {name: Factor(factor.levels, factor.of[first]) for name, factor in kept.items()}
    return replace(periods, arm=periods.arm[first], chosen=sums_by(row, periods.chosen), factors=factors)


def _ranges(store: Ints, offered: Bools, designed: bool) -> Bools:
    """What each period's store ever offered. One that saw few arms of a design may carry what they all hid."""
    carried: Bools = sums_by(store, offered.astype(float))[store] > 0
    if designed:
        arms = np.bincount(store[combinations([store, assortment_numbers(offered)])[0]])
        carried |= (arms < np.log2(offered.shape[1]) + 2)[store, None]
    return carried


def _day_numbers(days: Factor) -> Ints:
    numbers: Ints = np.array(days.levels, dtype="datetime64[D]").astype(np.int64)[days.of]
    return numbers


def _with_visitors(panel: Panel, visitors: Floats | None) -> Panel:
    """Visitors give the non-buyers if nearly every period has them, and if a visitor is one choice."""
    unseen = replace(panel.among_buyers(), non_buyers="estimated")
    if visitors is None:
        return unseen
    known = ~np.isnan(visitors)
    if 1 - known.mean() > _FEW_UNKNOWN:
        warn(
            f"{percent(1 - known.mean())} of the store-days have no visitors on record, so the visits are not used. "
            f"Complete them, or keep to the days that have them with {argument('since')} and {argument('until')}."
        )
        return unseen
    if not known.all():
        warn(f"left out {plural((~known).sum(), 'store-day')} with no visitors on record.")
    if (exceeding := (panel.chosen[:, :-1].sum(axis=1) > visitors)[known].mean()) > _FEW_EXCEEDING:
        warn(
            f"on {percent(exceeding)} of the store-days more units were sold than visitors came, so a visitor is not "
            "one choice. The visits serve only as each day's level of traffic."
        )
        return replace(unseen, traffic=np.maximum(visitors, 1)).part(known)
    return panel.part(known) if panel.logs_outside else unseen
