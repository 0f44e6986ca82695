"""The top of the report, in plain words: what was found, how sure that is, and what to do next."""

from dataclasses import dataclass

import numpy as np

from choicekit.designs.code import code_length
from choicekit.errors import name_some, percent, plural
from choicekit.models.base import full_shares
from choicekit.names import OUTSIDE
from choicekit.nests.diagnosis import SURE, in_doubt, too_little_data
from choicekit.reports.findings import Findings

_WIDE = 0.05  # a margin beyond which a substitute's share of the customers is only roughly known
_TOO_WIDE = 0.25  # and one beyond which the share lost is not known


@dataclass(frozen=True)
class Point:
    """A sentence to skim, and more for those who read on."""

    lead: str
    text: str = ""


def chance(probability: float) -> str:
    """Rounded down, so that an item in doubt never reads as sure. Sampling cannot show certainty."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{int(100 * probability)}%"


def signed(part: float) -> str:
    """In per cent, without the sign for it."""
    return f"{100 * part:+z.1f}".replace("-", "\u2212")


def figure(value: float) -> str:
    """To the cent, unless that would hide it."""
    return format(value, "z,.2f" if abs(value) >= 0.1 else "z.2g").replace("-", "\u2212")


def in_words(text: str) -> str:
    return text.replace(OUTSIDE, "choosing nothing")


def _about(amount: float) -> str:
    return f"{float(f'{abs(amount):.2g}'):,.0f}"


def is_thin(found: Findings) -> bool:
    return too_little_data(found.inputs.search) and len(found.diagnosis.need_customers) > len(
        found.diagnosis.need_arms
    )


def _over_removals(found: Findings, values: np.ndarray) -> float:
    """The mean over the items removed, by their sales."""
    flows = found.diversion
    sales = flows.removed @ full_shares(found.model)[:-1]
    return float(values @ sales / sales.sum()) if len(sales) else np.nan


def _margin(found: Findings, options: np.ndarray) -> float:
    """Half the interval's width, for one option of each removal."""
    flows = found.diversion
    return _over_removals(found, (flows.high - flows.low)[np.arange(len(options)), options] / 2)


def _top_margin(found: Findings) -> float:
    return _margin(found, found.diversion.ratio[:, :-1].argmax(axis=1))


def headline(found: Findings) -> str:
    if (prices := found.inputs.prices) and prices.column:
        if prices.wrong_sign:
            return f"The log does not show that a higher {prices.column} lowers everyone's demand"
        return (
            f"When an item's {prices.column} rises by 1%, it sells about {-prices.mean_elasticity:.1f}% less"
        )
    ratios, items = found.diversion.ratio, plural(len(found.labels), "item")
    if not len(ratios):
        return f"Nothing to compare among the {items}"
    if is_thin(found) and (not found.model.outside or _margin(found, np.full(len(ratios), -1)) > _TOO_WIDE):
        return f"Too little data to say where the customers of the {items} go"
    if found.lost:
        return f"When an item is missing, about {percent(found.lost.ratio)} of its customers are lost"
    top = percent(_over_removals(found, ratios.max(axis=1)))
    return f"When an item is missing, about {top} of its customers take its main substitute"


def not_buying(found: Findings) -> str:
    counts = found.counts
    if not counts.outside:
        return "Customers who chose nothing are not counted, so lost sales cannot be seen."
    seen = counts.chosen[counts.offered.all(axis=1)].sum(axis=0)
    if seen.any():
        return f"With everything on offer, {percent(seen[-1] / seen.sum())} of the customers chose nothing."
    share = full_shares(found.model)[-1]
    return f"Nobody was offered everything. If they were, an estimated {percent(share)} would choose nothing."


def nests_found(found: Findings) -> str:
    items, nests = plural(len(found.labels), "item"), plural(len(found.claimed), "nest")
    if found.agreement < 1:
        return f"The {nests} given for the {items}, held against the data"
    if is_thin(found):
        return f"Too little data to say which of the {items} are close substitutes"
    if not found.claimed:
        return f"No clear nests among the {items}"
    placed = sum(len(nest.members) for nest in found.claimed)
    subject = f"{placed:,} of the {items}" if placed < len(found.labels) else f"The {items}"
    return f"{subject} form {nests} of close substitutes"


def advice(found: Findings) -> Point | None:
    if (stock := found.stocking) is None or not stock.priced:
        return None
    if not stock.left_out:
        return Point("Keep everything.", "No smaller assortment is likely to earn more.")
    gain = stock.together.gain
    risk = f", with a {chance(gain.chance_of_loss)} chance of a loss" if found.model.knows_its_risk else ""
    return Point(
        f"Test an assortment without {name_some(stock.left_out, 5)}.",
        f"It should earn {gain.part(gain.change):.1%} more{risk}, "
        f"and have {stock.together.buyers_lost:z.1%} fewer buyers.",
    )


def cost(found: Findings) -> str:
    if (lost := found.cost) is None:
        return "That cannot be seen either."
    if lost.sales < 0.5:
        return "Hiding items lost no sales that can be seen."
    text = f"Hiding items lost about {_about(lost.sales)} sales ({percent(lost.sales_part)} of the usual)"
    if lost.revenue is None or lost.revenue_part is None:
        return f"{text}."
    verb = "and" if lost.revenue >= 0 else "but gained"
    return f"{text}, {verb} about {_about(lost.revenue)} in revenue ({percent(abs(lost.revenue_part))})."


def how_sure(found: Findings) -> list[Point]:
    points = [_fit(found), _nests(found)]
    if found.agreement < 1:
        text = f"The nests it points to differ from these on {percent(1 - found.agreement)} of the pairs of items."
        points.append(Point("The data suggests other nests.", text))
    if found.inputs.search.timed_out:
        points.append(
            Point("The search was cut short.", "It stopped at its time limit, so the confidence is rough.")
        )
    if found.unsettled:
        listed = name_some((f"({name_some(found.names(items), 4)})" for items in found.unsettled), 3)
        points.append(
            Point("Some items were never offered apart,", f"so more customers cannot settle them: {listed}.")
        )
    if found.inputs.prices is not None:
        return [
            *points,
            Point(
                "The figures are at today's or typical prices.",
                "They hold only if the log's prices did not follow demand.",
            ),
        ]
    return [*points, _soundness(found)]


def _nests(found: Findings) -> Point:
    doubtful, diagnosis = in_doubt(found.confidence), found.diagnosis
    named = name_some(f"{found.counts.items[item]} ({chance(found.confidence[item])})" for item in doubtful)
    placed = f"{len(found.labels) - len(doubtful):,} of {plural(len(found.labels), 'item')}"
    if found.inputs.search.misfit:
        text = "Tastes overlap more than any set of nests allows, and more customers would not change that."
        return Point("The nests are only approximate.", text)
    if is_thin(found):
        return Point(
            "The nests are not sure.",
            "There are too few customers to place most items, so do not rely on them.",
        )
    if not len(doubtful):
        return Point("The nests are sure.", f"Every item is placed with at least {SURE:.0%} confidence.")
    lead = (
        "The nests are mostly sure."
        if len(doubtful) <= len(found.labels) / 4
        else "The nests are only partly sure."
    )
    lacks = [("different assortments", diagnosis.need_arms), ("customers", diagnosis.need_customers)]
    cause = " and ".join(f"too few {what}" for what, items in lacks if len(items))
    return Point(
        lead,
        f"{placed} are placed with at least {SURE:.0%} confidence. In doubt{f', from {cause}' * bool(cause)}: {named}.",
    )


def _fit(found: Findings) -> Point:
    check, margin = found.model_check, _top_margin(found)
    if check is not None and not check.fits:
        return Point(
            "The model is an approximation.",
            f"Sales differ from it by more than chance, most for {in_words(name_some(check.worst_items))}, so its "
            "figures may be off by more than the ranges here.",
        )
    if bent := name_some(getattr(found.model, "misshapen", ())):
        text = f"The effect of {bent} has another shape in the log, so figures may be off by more than their ranges."
        return Point("The model is an approximation.", text)
    if (fit := found.model.fit) and fit.undetermined:
        return Point(
            "Some figures are guesses.",
            f"The data did not determine {name_some(fit.undetermined)}. The ranges allow for any value.",
        )
    cases = "assortment" if found.inputs.prices is None else "case"
    tested = (
        f"The model matches the sales of every {cases}."
        if check
        else f"The {cases}s are too few or too small to test the model."
    )
    if np.isnan(margin):
        return Point("The figures have no ranges.", tested)
    lead = f"Where customers go is known to about \u00b1{max(100 * margin, 1):.0f} points,"
    return Point(lead, f"for an item's main substitute. {tested}")


def _soundness(found: Findings) -> Point:
    subject = "log" if found.observed else "experiment"
    statuses = [check.status for check in found.checks]
    if faults := statuses.count("finding"):
        return Point(
            f"The {subject} may be faulty.", f"Its checks, at the end, have {plural(faults, 'finding')}."
        )
    passed, skipped = statuses.count("ok"), statuses.count("skipped")
    if skipped >= passed:
        text = f"Only {passed} of its {len(statuses)} checks could be made; the last section says what the others need."
        return Point(f"The {subject} is largely unchecked.", text)
    text = f"{plural(passed, 'check')} passed{f'; {skipped} could not be made' * bool(skipped)}."
    return Point(f"No fault was found in the {subject}.", text)


def next_steps(found: Findings) -> list[Point]:
    steps = []
    if faults := [check for check in found.checks if check.status == "finding"]:
        subject = f"{faults[0].subject}: " if faults[0].subject else ""
        steps.append(Point("Look into the failed checks first.", in_words(subject + faults[0].detail)))
    is_auto = found.model.averaged or found.inputs.prices is not None
    if found.model_check is not None and not found.model_check.fits and not is_auto:
        steps.append(
            Point("Ask for this report with the automatic model,", "before a decision rests on its figures.")
        )
    return [*steps, *_stocking(found), *_learning(found)]


def _stocking(found: Findings) -> list[Point]:
    if found.stocking is None:
        steps = [
            Point("Record the customers who choose nothing.", "Without them, what to drop cannot be said.")
        ]
    elif (point := advice(found)) is None:
        steps = [
            Point(
                "Add each item's revenue or margin.", "The report can then say what to keep and what to drop."
            )
        ]
    elif found.stocking.left_out:
        steps = [Point(point.lead, "Run it beside the full assortment before you commit to it.")]
    else:
        steps = [point]
    flows = found.diversion
    if (
        len(flows.ratio)
        and (sure := np.where(np.isnan(flows.low), flows.ratio, flows.low)[:, :-1]).max() >= 0.25
    ):
        row, option = np.unravel_index(sure.round(9).argmax(), sure.shape)
        missing, other = found.model.items[flows.removed[row].argmax()], found.model.items[option]
        share = percent(flows.ratio[row, option])
        text = f"The clearest case is {missing}: without it, {share} of its customers take {other}."
        steps.append(Point("When an item runs out, suggest its main substitute.", text))
    return steps


def _learning(found: Findings) -> list[Point]:
    """More customers, more arms, or neither."""
    diagnosis, counts = found.diagnosis, found.counts
    if found.inputs.prices is not None:
        return [
            Point(
                "Set some prices at random,",
                "by store or by week. Only that shows what a change of price does.",
            )
        ]
    if found.observed:
        return []
    if is_thin(found):
        return [Point("Keep the experiment running.", "These assortments need more customers.")]
    if found.unsettled or len(diagnosis.need_arms):
        return [
            Point(
                "Add a few assortments that hide other items.",
                "More customers alone cannot settle the items in doubt.",
            )
        ]
    few_arms = (counts.customers > 0).sum() <= 4 * code_length(len(counts.items), 2)
    if diagnosis.approximate and few_arms and _top_margin(found) > _WIDE:
        text = (
            "Three times as many different assortments narrow the ranges more than further customers would."
        )
        return [Point("For sharper figures, try more assortments.", text)]
    if len(diagnosis.need_customers):
        return [
            Point(
                "To settle the items in doubt,",
                "run the experiment longer, or add a few assortments aimed at them.",
            )
        ]
    return []
