"""What an assortment gains over offering everything, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats
from choicekit.models.base import Model
from choicekit.models.draws import margin, standard_error
from choicekit.models.undetermined import widened


@dataclass(frozen=True)
class Gain:
    """An assortment's revenue for each customer. The margin and the chance are NaN for a model without draws."""

    revenue: float
    baseline: float  # of offering everything
    margin: float  # half the 95% interval of the difference
    chance_of_loss: float
    buyers_before: float
    buyers_after: float

    @property
    def change(self) -> float:
        return self.revenue - self.baseline

    def part(self, amount: float) -> float:
        """An amount as a part of the baseline, or NaN if the baseline earns nothing."""
        return amount / self.baseline if self.baseline > 0 else math.nan

    def __str__(self) -> str:
        """`+4.2% (95% interval +3.1% to +5.3%)`, or in money where the baseline earns nothing."""
        unit, style = (self.baseline, "+.1%") if self.baseline > 0 else (1.0, "+.4f")
        gain, half = self.change / unit, self.margin / unit
        return f"{gain:{style}}" + f" (95% interval {gain - half:{style}} to {gain + half:{style}})" * (
            half > 0
        )


def gains_of(model: Model, revenues: Floats, offered: Bools) -> list[Gain]:
    """The gain of each row of `offered`, (assortments, items), over offering every item whose revenue is not NaN.

    The difference is taken within each draw, so that what the two assortments share adds nothing to its interval.
    """
    shares, drawn = model.probabilities_and_draws(np.vstack([~np.isnan(revenues), offered]))
    earned, earned_by_draw = (own[..., :-1] @ np.nan_to_num(revenues) for own in (shares, drawn))
    gains, by_draw = earned - earned[0], earned_by_draw - earned_by_draw[:, :1]
    margins, errors = margin(gains, by_draw), standard_error(gains, by_draw)
    low, high = widened(
        model, lambda other: _gains(other, revenues, offered), gains - margins, gains + margins
    )
    margins = np.maximum(margins, np.maximum(gains - low, high - gains) - 1e-12)
    rows = np.column_stack([earned, margins, gains, errors, 1 - shares[:, -1]]).tolist()
    baseline, *_, buyers_before = rows[0]
    return [
        Gain(revenue, baseline, half, chance_of_loss(gain, error), buyers_before, buyers)
        for revenue, half, gain, error, buyers in rows[1:]
    ]


def earnings(model: Model, revenues: Floats, offered: Bools) -> Floats:
    """(1 + assortments,): the revenue for each customer of offering everything, and then of each row of `offered`."""
    shares = model.probabilities(np.vstack([~np.isnan(revenues), offered]))
    return shares[:, :-1] @ np.nan_to_num(revenues)


def _gains(model: Model, revenues: Floats, offered: Bools) -> Floats:
    earned = earnings(model, revenues, offered)
    gains: Floats = earned - earned[0]
    return gains


def chance_of_loss(gain: float, error: float) -> float:
    """The chance that a normal gain with this mean and standard error is below 0."""
    return float(gain < -1e-12) if error < 1e-12 else math.erfc(gain / error / math.sqrt(2)) / 2
