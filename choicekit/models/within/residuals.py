"""What the residuals of a fit within strata show: how much noise there is, and whether substitution is left in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats, Ints, divide, log_or_zero
from choicekit.models.base import MISFIT_LEVEL, ModelCheck, Residual
from choicekit.models.check import chi_square_tail
from choicekit.models.within.estimate import Estimate, Information
from choicekit.models.within.panel import Panel, sums_by
from choicekit.names import OUTSIDE

_ENOUGH_PERIODS, _ENOUGH_SITES, _BLOCK_DAYS = 30, 8, 28
_MOST_MISSING, _MOST_RESPONDING = 40, 60
_FEWEST_EXPECTED = 5.0


def spare_periods(panel: Panel) -> float:
    """The part of the periods that the strata do not use up; 0 if they are too few to show how periods differ."""
    used = panel.customers > 0
    spare = (
        used.sum()
        - sum(len(np.unique(factor.of[used])) - 1 for factor in [panel.factors[0], *panel.crossing])
        - 1
    )
    return float(spare / used.sum()) if spare >= _ENOUGH_PERIODS else 0.0


def clusters(panel: Panel) -> Ints | None:
    """Groups of periods that may share a cause: the stores if they are enough, else their spans of four weeks."""
    site = np.zeros(len(panel.chosen), dtype=np.int64) if panel.site is None else panel.site
    for key in [site] if panel.day is None else [site, site * 10**6 + panel.day // _BLOCK_DAYS]:
        if (numbers := np.unique(key, return_inverse=True)[1]).max() + 1 >= _ENOUGH_SITES:
            return numbers
    return None


@dataclass(frozen=True, eq=False)
class _Response:
    """How one option's sales go with the absence of other items."""

    option: int
    missing: Ints
    absence: Floats  # (periods, missing): centred within each stratum, over the periods that offer the option
    expected: Floats
    variance: Floats
    residuals: Floats


def _variances(found: Estimate) -> Floats:
    """Of the residuals, for independent choices. Sales that stop at an empty shelf vary less."""
    variances = found.expected.copy()
    if found.exposure.unseen is not None:
        variances[:, :-1] -= np.minimum(found.exposure.unseen, 0.9 * variances[:, :-1])
    return variances * (1 - divide(variances, variances.sum(axis=1, keepdims=True)))


def _responses(found: Estimate) -> Iterator[_Response]:
    """For the best sellers, and the items whose absence moved the most customers."""
    panel, main = found.panel, found.panel.factors[0].of
    absent = panel.absent
    moved = (absent * found.unboosted[:, :-1]).sum(axis=0)
    missing = np.argsort(-moved, kind="stable")[: min(np.count_nonzero(moved), _MOST_MISSING)]
    variances = _variances(found)
    absent, sales = absent[:, missing], panel.chosen.sum(axis=0)
    for option in np.argsort(-sales, kind="stable")[
        : min(np.count_nonzero(sales), _MOST_RESPONDING)
    ].tolist():
        expected, others = found.expected[:, option], missing != option
        own = absent[:, others]
        means = divide(sums_by(main, own * expected[:, None]), np.bincount(main, expected)[:, None])
        yield _Response(
            option,
            missing[others],
            own - means[main],
            expected,
            variances[:, option],
            found.residuals[:, option],
        )


def dispersion(found: Estimate) -> float:
    """The factor by which variances exceed those of independent choices.

    It is the larger of what single periods show, and what clusters of them show in the sums that tell of substitution.
    """
    panel, effect = found.panel, found.panel.design_effect
    if not (spare := spare_periods(panel)):
        return effect
    variance = _variances(found)
    effect = max(effect, float(divide((found.residuals**2).sum(), spare * variance.sum())))
    if (cluster := clusters(panel)) is None:
        return effect
    spread = due = 0.0
    for own in _responses(found):
        sums = sums_by(cluster, own.absence * own.residuals[:, None])
        shares = sums_by(cluster, own.absence**2 * own.variance[:, None])
        due += shares.sum()
        shares = divide(shares, shares.sum(axis=0))
        spread += divide(
            ((sums - shares * sums.sum(axis=0)) ** 2).sum(axis=0), 1 - (shares**2).sum(axis=0)
        ).sum()
    return max(effect, float(divide(spread, due)))


def outside_departure(found: Estimate, effect: float) -> float:
    """The z score for more customers leaving, as attraction is lost, than the nests explain. Loyal customers do."""
    if not found.panel.logs_outside:
        return 0.0
    information = Information(found, -log_or_zero(found.attraction(found.at_start)))
    matrix, scores = information.matrix, information.scores.sum(axis=0)
    through_lambdas = np.linalg.pinv(matrix[:-1, :-1], 1e-8) @ matrix[:-1, -1]
    variance = effect * (matrix[-1, -1] - matrix[-1, :-1] @ through_lambdas)
    return float((scores[-1] - scores[:-1] @ through_lambdas) / np.sqrt(variance)) if variance > 1e-3 else 0.0


def check_substitution(found: Estimate, effect: float) -> ModelCheck | None:
    """A score test of whether any item's absence moves any option's sales otherwise than the model says.

    Each option's residuals are regressed on the absences. Their explained sums of squares add up to about a
    chi-square, on their ranks less those that the periods' totals and the lambdas take. None if none is left.
    If `outside_departure` fails by itself, and by more, the check gives that.
    """
    panel, options = found.panel, (*found.panel.items, OUTSIDE)
    statistic = freedom = 0.0
    cells = []
    for own in _responses(found):
        scores, information = own.residuals @ own.absence, own.absence.T * own.expected @ own.absence
        strengths, axes = np.linalg.eigh(information)
        known = strengths > _FEWEST_EXPECTED * effect / 4
        statistic += ((scores @ axes[:, known]) ** 2 / strengths[known]).sum() / effect
        freedom += known.sum()
        z = divide(scores, np.sqrt(effect * information.diagonal())) * (information.diagonal() > effect)
        for place in np.argsort(-np.abs(z), kind="stable")[:2]:
            absent = panel.absent[:, own.missing[place]] > 0
            sums = panel.chosen[absent, own.option].sum(), own.expected[absent].sum()
            name = f"without {options[own.missing[place]]}"
            cells.append(Residual(name, options[own.option], *map(float, (*sums, z[place]))))
    absence, main = panel.absent, panel.factors[0].of
    absence = absence - divide(sums_by(main, absence), np.bincount(main)[:, None])[main]
    totals = min(int((np.linalg.eigvalsh(absence.T @ absence) > 1e-6).sum()), _MOST_MISSING)
    freedom, leaving = int(freedom) - totals - len(found.nests), outside_departure(found, effect) ** 2
    p_value = chi_square_tail(freedom, float(statistic)) if freedom > 0 else 1.0
    if (own_p_value := 2 * chi_square_tail(1, leaving)) < min(p_value, MISFIT_LEVEL):
        statistic, freedom, p_value = leaving, 1, own_p_value
    if freedom < 1:
        return None
    worst = sorted(cells, key=lambda cell: -abs(cell.z))[:5]
    return ModelCheck(
        float(statistic),
        freedom,
        p_value,
        tuple(dict.fromkeys(cell.arm for cell in worst))[:3],
        tuple(dict.fromkeys(cell.item for cell in worst))[:3],
        tuple(worst),
    )
