"""The summaries of `substitutes` and `optimize`."""

import math
from dataclasses import dataclass, field

import numpy as np

from choicekit.arrays import Floats
from choicekit.cli.console import Console
from choicekit.decisions.gain import Gain
from choicekit.decisions.problem import Solution
from choicekit.decisions.substitutes import Diversion
from choicekit.errors import name_some, percent, plural, warn
from choicekit.models.base import Model
from choicekit.tables.results.decisions import removal_names

_SUBSTITUTES_NAMED = 3


@dataclass
class SubstitutesSummary:
    """Gathers a line for each removal while the table streams."""

    model: Model
    rows: list[list[str]] = field(default_factory=list)

    def note(self, found: Diversion) -> Diversion:
        items = self.model.items
        for name, ratios in zip(removal_names(items, found.removed), found.ratio, strict=True):
            if not np.isnan(ratios).any():
                top = np.argsort(-ratios[:-1], kind="stable")[:_SUBSTITUTES_NAMED]
                named = ", ".join(f"{items[item]} {ratios[item]:.0%}" for item in top if ratios[item] > 0)
                self.rows.append([name, named, *[f"{ratios[-1]:.0%}"] * self.model.outside])
        return found

    def tell(self, console: Console) -> None:
        console.table(["removed", "its customers go most to", *["lost"] * self.model.outside], self.rows)
        if not self.model.outside:
            console.say("The model has no outside option, so every customer takes another item.")
        if not self.model.draws:
            console.say(f"This {self.model.kind} model has no draws, so there are no intervals.")


def summarise_assortment(
    model: Model, revenues: Floats, best: Solution, gain: Gain, console: Console
) -> None:
    size, everything = (
        int(best.offered.sum()),
        "everything" + " that has a revenue" * bool(np.isnan(revenues).any()),
    )
    if (best.offered != np.isnan(revenues)).all():
        reason = "no change is likely to pay" if model.averaged else "no other assortment earns more"
        console.say(f"Keep {everything}: {reason}. Expected revenue per customer: {gain.revenue:,.4f}.")
    else:
        left_out = name_some((model.items[item] for item in np.flatnonzero(~best.offered)), 10)
        console.say(f"Offer {size:,} of {plural(len(model.items), 'item')}; leave out {left_out}.")
        console.say(
            f"Expected revenue per customer: {gain.revenue:,.4f}, against {gain.baseline:,.4f} for offering "
            f"{everything}. Gain: {gain}."
        )
        if model.knows_its_risk:
            console.say(f"Chance of a loss: {percent(float(np.clip(gain.chance_of_loss, 0.001, 0.999)))}.")
        elif model.draws:
            console.say("Chance of a loss: unknown, as the model does not describe its data.")
        if model.outside:
            console.say(f"Customers who buy: {gain.buyers_after:.1%}, against {gain.buyers_before:.1%}.")
    if model.averaged:
        console.say(f"Assortments were weighed by their gain, less a charge for its risk ({best.method}).")
    elif best.exact:
        console.say(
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
            "the gain of a small assortment. Fit a log that includes those who chose nothing, or use --keep."
        )
    elif not size:
        warn("no item earns anything, so the best assortment is empty. Check the revenue column.")
