"""One draw of the second-choice model as a `Model`, and how a model file stores many of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, Reals, divide, row_chunks
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.base import Document, Model
from choicekit.models.second_choice.affinity import Affinity, FullAffinity, Groupings, LowRankAffinity
from choicekit.models.second_choice.walk import Tastes, Walk


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondChoice(Model):
    tastes: Tastes  # of one draw

    @property
    def kind(self) -> str:
        return "second-choice"

    def probabilities(self, offered: Bools) -> Floats:
        result = np.empty((len(offered), len(self.items) + 1))
        # Small chunks stay in the processor's cache.
        for rows in row_chunks(len(offered), 100 * len(self.items)):
            result[rows] = Walk(self.tastes, offered[rows].astype(np.float64)).probabilities()[0]
        return divide(result, result.sum(axis=1, keepdims=True))

    def parameters(self) -> Document:
        return pack([self])

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        return cls(items=items, outside=outside, tastes=unpack(items, outside, document)[0].tastes)


def each_draw(
    items: tuple[str, ...], outside: bool, tastes: Tastes, order: Ints | None = None
) -> list[SecondChoice]:
    """Split `tastes` into one model a draw. If its items are in another order, `order` gives the item at each place."""
    places = np.arange(len(items)) if order is None else np.argsort(order)
    arrays, groupings = _arrays(tastes), None
    for name in arrays.keys() - {"strengths"}:
        arrays[name] = arrays[name][:, np.append(places, -1) if name == "first" else places]
    if isinstance(tastes.affinity, LowRankAffinity):
        groupings = Groupings(tastes.affinity.groupings.labels[:, places])
    else:
        arrays["affinity"] = arrays["affinity"][:, :, places]
    return _models(items, outside, arrays, groupings)


def pack(draws: Sequence[SecondChoice]) -> Document:
    """The model file's fields for draws that all come from one prior."""
    arrays, affinity = [_arrays(draw.tastes) for draw in draws], draws[0].tastes.affinity
    document: Document = {name: fields.packed([own[name] for own in arrays]) for name in arrays[0]}
    if isinstance(affinity, FullAffinity):
        return document
    return {
        "factors": affinity.loadings.shape[2],
        "groupings": affinity.groupings.labels.tolist(),
        **document,
    }


def unpack(items: tuple[str, ...], outside: bool, document: Document) -> list[SecondChoice]:
    """The inverse of `pack`."""
    n_items = len(items)
    shapes = {"first": (n_items + 1,), "loyalty": (n_items,), "quitting": (n_items,), "pull": (n_items,)}
    if "factors" not in document:
        return _models(
            items, outside, fields.unpacked(document, {**shapes, "affinity": (n_items, n_items)}), None
        )
    rows = fields.typed(document, "groupings", list)
    allowed = range(-1, n_items * len(rows))
    if not all(
        isinstance(row, list) and len(row) == n_items and all(type(g) is int and g in allowed for g in row)
        for row in rows
    ):
        raise InputError("each of the 'groupings' must give every item the number of its group, or -1")
    groupings = Groupings(np.array(rows, dtype=np.int64).reshape(-1, n_items))
    more = {"loadings": (n_items, fields.typed(document, "factors", int)), "strengths": (groupings.count,)}
    return _models(items, outside, fields.unpacked(document, {**shapes, **more}), groupings)


def _arrays(tastes: Tastes) -> dict[str, Reals]:
    arrays = {name: getattr(tastes, name)[:, 0] for name in ("first", "loyalty", "quitting", "pull")}
    if isinstance(tastes.affinity, FullAffinity):
        return arrays | {"affinity": tastes.affinity.matrix}
    return arrays | {"loadings": tastes.affinity.loadings, "strengths": tastes.affinity.strengths}


def _models(
    items: tuple[str, ...], outside: bool, arrays: Mapping[str, Reals], groupings: Groupings | None
) -> list[SecondChoice]:
    models = []
    for draw in range(len(arrays["first"])):
        own = {
            name: np.ascontiguousarray(values[draw, None], dtype=np.float64)
            for name, values in arrays.items()
        }
        affinity: Affinity = (
            FullAffinity(own.pop("affinity"))
            if groupings is None
            else LowRankAffinity(own.pop("loadings"), own.pop("strengths"), groupings)
        )
        tastes = Tastes(**{name: values[None] for name, values in own.items()}, affinity=affinity)
        models.append(SecondChoice(items=items, outside=outside, tastes=tastes))
    return models
