"""Says which of a command's answers rest on parameters that the data did not determine, and how far they could move."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from choicekit.arrays import Bools, Floats, row_chunks
from choicekit.decisions.substitutes import diversion_ratios
from choicekit.designs.base import Design
from choicekit.errors import name_some, warn
from choicekit.models.base import Model, probabilities_by_name
from choicekit.models.undetermined import extremes
from choicekit.names import OUTSIDE
from choicekit.tables.results.decisions import removal_names

Answer = Callable[[Model], Floats]

_NO_CHANGE = 1e-6
_RANGES_SHOWN = 4


def about_answers(
    model: Model,
    noun: str,
    blocks: Iterable[tuple[Sequence[str], Answer]],
    columns: Sequence[str],
    style: str = "z.1%",
) -> bool:
    """Warn if any answer moves, and say whether one did. Each block has its rows' names, and gives (rows, columns)."""
    if not (others := extremes(model)):
        return False
    culprits, resting, ranges = list[tuple[str, ...]](), list[str](), list[tuple[float, str]]()
    for names, answer in blocks:
        low = high = estimate = answer(model)
        for moved, other in others:
            own = answer(other)
            culprits += [moved] * bool((np.abs(own - estimate) > _NO_CHANGE).any())
            low, high = np.fmin(low, own), np.fmax(high, own)
        widths = np.nan_to_num(high - low)
        resting += [names[row] for row in np.flatnonzero(widths.max(axis=1) > _NO_CHANGE).tolist()]
        for cell in np.argsort(-widths.round(9), axis=None, kind="stable")[:_RANGES_SHOWN]:
            row, column = divmod(int(cell), widths.shape[1])
            span = f"from {low[row, column]:{style}} to {high[row, column]:{style}}"
            ranges.append((widths[row, column], f"\n  {names[row]}: {columns[column]} {span}"))
    if resting:
        named = dict.fromkeys(
            name for moved in [m for m in culprits if len(m) == 1] or culprits for name in moved
        )
        widest = [
            text for width, text in sorted(ranges, key=lambda own: -round(own[0], 9)) if width > _NO_CHANGE
        ]
        warn(
            f"the data did not determine {name_some(named)}, and {noun} {name_some(resting, 10)} rests on that. "
            f"The answers that could move most are:{''.join(widest[:_RANGES_SHOWN])}"
        )
    return bool(resting)


def about_predictions(model: Model, design: Design) -> None:
    def block(rows: slice) -> tuple[Sequence[str], Answer]:
        own = partial(
            probabilities_by_name, items=design.items, offered=design.offered[rows], source="the design"
        )
        return design.arms[rows], own

    about_answers(
        model, "the prediction for", map(block, row_chunks(*design.offered.shape)), [*design.items, OUTSIDE]
    )


def about_diversions(model: Model, removed: Bools | None = None) -> None:
    """By default each item is removed in turn."""
    each = np.eye(len(model.items), dtype=bool) if removed is None else removed

    def block(rows: slice) -> tuple[Sequence[str], Answer]:
        names = [f"without {name}" for name in removal_names(model.items, each[rows])]
        return names, partial(diversion_ratios, removed=each[rows])

    if model.outside or len(model.items) > 1:
        about_answers(
            model, "where customers go", map(block, row_chunks(*each.shape)), [*model.items, OUTSIDE]
        )
