"""For each section of the report, what is drawn or listed."""

from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats, Ints, divide
from choicekit.counts import Counts, with_outside
from choicekit.models.base import MISFIT_LEVEL, probabilities_by_name
from choicekit.models.dispersion import design_effect
from choicekit.nests.boost import boost_factors
from choicekit.nests.diagnosis import in_doubt
from choicekit.reports import figures
from choicekit.reports.figures import MOST_LABELS, Block
from choicekit.reports.findings import Findings, Flow

NOTHING = "(chose nothing)"
_CLOSE_UP_ITEMS = 60
MOST_ARMS = 40
_TARGETS = 3
_FEWEST_EXPECTED, _FEWEST_POINTS = 5.0, 30


@dataclass(frozen=True)
class Demand:
    item: str
    sales: float
    targets: list[Flow]
    lost: Flow


def _blocks(found: Findings, items: Ints) -> list[Block]:
    """Where each nest lies among `items`, which are in the order of their nests."""
    places = {nest.name: np.flatnonzero(np.isin(items, nest.members)) for nest in found.nests}
    return [(name, int(own[0]), len(own)) for name, own in places.items() if len(own)]


def pair_maps(found: Findings) -> list[str]:
    """The heat map of all pairs and, if the items' names do not fit on it, a close-up around the items in doubt."""
    evidence, order = found.pairs, found.order
    views, label = (
        [order],
        "Chance of being close substitutes" if found.by_lift else "Chance of sharing a nest",
    )
    if len(order) > MOST_LABELS:
        doubtful = in_doubt(found.confidence)[:_CLOSE_UP_ITEMS]
        circles = [item for own in doubtful for item in np.argsort(-evidence[own], kind="stable")[:4]]
        views.append(order[np.isin(order, list(dict.fromkeys([*circles, *order]))[:_CLOSE_UP_ITEMS])])
    return [
        figures.pair_map(evidence[np.ix_(items, items)], found.names(items), _blocks(found, items), label)
        for items in views
    ]


def _busiest(counts: Counts, arms: Ints, most: int) -> Ints:
    arms = arms[counts.customers[arms] > 0]
    return np.sort(arms[np.argsort(-counts.customers[arms], kind="stable")[:most]])


def boost_arms(counts: Counts) -> Ints:
    """The busiest arms beside the control, for the boost map. There are none unless the control has customers."""
    if counts.control is None or not counts.customers[counts.control]:
        return np.zeros(0, dtype=np.int64)
    return _busiest(counts, np.delete(np.arange(len(counts.arms)), counts.control), MOST_ARMS)


def boost_map(found: Findings) -> str | None:
    counts = found.counts
    if found.inputs.within is not None or not len(arms := boost_arms(counts)):
        return None
    items = found.order if len(found.order) <= MOST_LABELS else found.order[:_CLOSE_UP_ITEMS]
    options = np.append(items, -1) if counts.outside else items
    return figures.boost_map(
        np.vstack([boost_factors(counts, rows=slice(arm, arm + 1)).boost for arm in arms]).T[options],
        ~with_outside(counts.offered[arms], True).T[options],
        found.names(items) + [NOTHING] * counts.outside,
        [counts.arms[arm] for arm in arms],
        _blocks(found, items),
    )


def demands(found: Findings) -> list[Demand]:
    flows, options = found.diversion, [*found.model.items, NOTHING]
    place = {item: position for position, item in enumerate(found.counts.items)}
    in_log = np.array([place[item] for item in found.model.items])
    rows = []
    for item, ratio, low, high in zip(
        flows.removed.argmax(axis=1), flows.ratio, flows.low, flows.high, strict=True
    ):
        top = [option for option in np.argsort(-ratio[:-1], kind="stable")[:_TARGETS] if ratio[option] > 0]
        *targets, lost = (Flow(options[o], ratio[o], low[o], high[o]) for o in [*top, -1])
        rows.append(Demand(options[item], found.sales[in_log[item]], targets, lost))
    return rows


def fit_picture(found: Findings) -> str:
    """Observed against predicted shares. A point is marked if it fails a z test with Bonferroni's correction."""
    from scipy.special import ndtri

    counts = found.inputs.judged
    arms = _busiest(counts, np.arange(len(counts.arms)), MOST_ARMS)
    customers = counts.customers[arms, None]
    observed: Floats = counts.chosen[arms] / customers
    predicted = probabilities_by_name(found.model, counts.items, counts.offered[arms], "the log")
    size = customers / design_effect(counts)
    # Choosing the cells by their observed sales would bias the picture.
    expected = np.sort((size * predicted)[predicted > 0])
    drawn = size * predicted >= min(_FEWEST_EXPECTED, expected[-_FEWEST_POINTS:][0])
    # On square roots the noise is near normal even for rare items.
    z = 2 * np.sqrt(divide(size, 1 - predicted)) * np.abs(np.sqrt(observed) - np.sqrt(predicted))
    outlying = z > -ndtri(MISFIT_LEVEL / 2 / max(drawn.sum(), 1))
    return figures.fit_plot(observed[drawn], predicted[drawn], outlying[drawn])
