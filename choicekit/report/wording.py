"""The top of the report, in plain words: what was found, how sure that is, and what to do next."""

from dataclasses import dataclass

from choicekit.errors import name_some, plural
from choicekit.nests.boost import outside_has_boost
from choicekit.nests.diagnosis import SURE, in_doubt, too_little_data
from choicekit.report.findings import Findings
from choicekit.report.sections import boost_arms


@dataclass(frozen=True)
class Point:
    """A sentence to skim, more for those who read on, and the command that acts on it."""

    lead: str
    text: str = ""
    command: str = ""


def percent(share: float) -> str:
    """Never rounded to all or nothing."""
    if 0.995 <= share < 1 - 1e-9:
        return ">99%"
    return "<1%" if 1e-9 < share < 0.005 else f"{share:z.0%}"


def chance(probability: float) -> str:
    """Rounded down, so that an item in doubt never reads as sure. Sampling cannot show certainty."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{int(100 * probability)}%"


def is_thin(found: Findings) -> bool:
    return too_little_data(found.evidence.search)


def _outside_is_forced(found: Findings) -> bool:
    """Customers walk out only where items are hidden, and too many of them for chance."""
    counts, check = found.counts, found.model_check
    never_in_control = counts.outside and len(boost_arms(counts)) > 0 and not outside_has_boost(counts)
    return never_in_control and check is not None and not check.fits


def headline(found: Findings) -> str:
    if _outside_is_forced(found):
        return "No reliable nests: customers chose nothing in some arms, but never in the control"
    items, nests = plural(len(found.labels), "item"), plural(len(found.claimed), "nest")
    if found.agreement < 1:
        return f"The {nests} given for the {items}, held against the data"
    if is_thin(found):
        return f"Too little data to say which of the {items} are close substitutes"
    if not found.claimed:
        return f"No close substitutes found among the {items}"
    placed = sum(len(nest.members) for nest in found.claimed)
    subject = f"{placed:,} of the {items}" if placed < len(found.labels) else f"The {items}"
    return f"{subject} form {nests} of close substitutes"


def how_sure(found: Findings) -> list[Point]:
    doubtful = in_doubt(found.confidence)
    named = name_some(f"{found.counts.items[item]} ({chance(found.confidence[item])})" for item in doubtful)
    placed = f"{len(found.labels) - len(doubtful):,} of {plural(len(found.labels), 'item')}"
    if _outside_is_forced(found):
        points = [Point("Not sure.", "The model cannot describe this log, so do not rely on these nests.")]
    elif is_thin(found):
        points = [Point("Not sure.", "Most items cannot be placed yet, so do not rely on these nests.")]
    elif len(doubtful):
        lead = "Mostly sure." if len(doubtful) <= len(found.labels) / 4 else "Only partly sure."
        points = [Point(lead, f"{placed} are placed with at least {SURE:.0%} confidence. In doubt: {named}.")]
    else:
        points = [Point("Sure.", f"Every item is placed with at least {SURE:.0%} confidence.")]
    if found.agreement < 1:
        text = f"The nests it points to differ from these on {percent(1 - found.agreement)} of the pairs of items."
        points.append(Point("The data suggests other nests.", text))
    if found.evidence.search.timed_out:
        points.append(
            Point("The search was cut short.", "It stopped at its time limit, so the confidence is rough.")
        )
    if found.unsettled:
        listed = name_some((f"({name_some(found.names(items), 4)})" for items in found.unsettled), 3)
        points.append(
            Point("Some items were never offered apart,", f"so more customers cannot settle them: {listed}.")
        )
    return [*points, _fit(found), _soundness(found)]


def _fit(found: Findings) -> Point:
    if found.model_check is None:
        return Point("The model could not be tested.", "The arms are too few or too small.")
    if found.model_check.fits:
        return Point("The model fits.", "Its predictions match the sales in every arm, up to chance.")
    return Point(
        "The model is an approximation.",
        f"Sales differ from it by more than chance, most for {name_some(found.model_check.worst_items)}, so the "
        "intervals here are too narrow.",
    )


def _soundness(found: Findings) -> Point:
    statuses = [check.status for check in found.checks]
    if faults := statuses.count("finding"):
        return Point(
            "The experiment may be faulty.", f"Its checks, at the end, have {plural(faults, 'finding')}."
        )
    skipped = f"; {statuses.count('skipped')} could not be made" * ("skipped" in statuses)
    return Point(
        "No fault was found in the experiment.", f"{plural(statuses.count('ok'), 'check')} passed{skipped}."
    )


def next_steps(found: Findings) -> list[Point]:
    if _outside_is_forced(found):
        text = "No nested model describes customers who leave only when items are hidden:"
        return [Point("Make the report again for the buyers alone.", text, "report --no-outside")]
    steps = []
    if faults := [check for check in found.checks if check.status == "finding"]:
        subject = f"{faults[0].subject}: " if faults[0].subject else ""
        steps.append(Point("Look into the failed checks first.", subject + faults[0].detail))
    if is_thin(found):
        return [
            *steps,
            Point("Keep the experiment running.", "Work out how many customers it needs:", "plan"),
        ]
    if found.unsettled or (found.confidence < SURE).any():
        text = (
            "A few extra arms can be aimed at them:"
            if not found.unsettled
            else "Add arms that hide some and not others:"
        )
        steps.append(Point("Settle the items in doubt.", text, "design --follow-up"))
    steps += _stocking(found)
    if found.model_check is not None and not found.model_check.fits:
        steps.append(Point("Try other models", "before a decision that rests on exact figures:", "compare"))
    return steps


def _stocking(found: Findings) -> list[Point]:
    steps = []
    if (offer := found.offer) is None:
        needs = (
            "each item's revenue"
            if found.model.outside
            else "a log that includes customers who chose nothing"
        )
        steps.append(Point("Choose what to stock.", f"That needs {needs}:", "optimize"))
    elif offer.offered and offer.gain.worthwhile:
        few_out = len(offer.left_out) <= len(offer.offered)
        words, items = ("without", offer.left_out) if few_out else ("of only", offer.offered)
        lead = f"Test an offer {words} {name_some(items, 5)}."
        kind = "best" if offer.exact else "best found"
        text = (
            f"It is the {kind} for revenue, with a predicted gain of {offer.gain} over offering everything."
        )
        steps.append(Point(lead, f"{text} For limited shelf space:", "optimize --max-size"))
    else:
        text = "No smaller offer was found that clearly earns more. For limited shelf space:"
        steps.append(Point("Keep offering everything.", text, "optimize --max-size"))
    if trusted := [nest for nest in found.nests if nest.confidence >= SURE and nest.stay >= 0.25]:
        closest = max(trusted, key=lambda nest: nest.stay)
        text = (
            f"The closest substitutes are {name_some(found.names(closest.members), 4)}: when one is missing, "
            f"{percent(closest.stay)} of its customers take another."
        )
        steps.append(Point("When an item runs out, suggest one from its nest.", text))
    return steps
