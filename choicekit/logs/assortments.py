"""Assortments that a log lists but does not name. Each is a sorted list of items, and takes its name from them."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import polars as pl

from choicekit.arrays import Bools, row_chunks
from choicekit.designs.base import Design
from choicekit.tables import ids

CONTENT_NAME = r"^set-[0-9a-f]{16}$"
_ITEMS_AT_ONCE = 2**20


def named_assortments(lists: pl.Series, written: pl.Series, items: Sequence[str | None]) -> pl.DataFrame:
    """Each list, its `assortment`, its `name`, and whether it `repeats` an item.

    The lists hold the `written` values. Each stands for the item at its place in `items`, or for none.
    The name is the same in every log and every release, so that counts add.
    """
    order = pl.Enum(sorted(set(filter(None, items))))
    item = pl.element().replace_strict(written, pl.Series(items, dtype=order), default=None)
    listed = lists.list.eval(item).list.drop_nulls()
    assortments = listed.list.unique().list.sort()
    texts = assortments.cast(pl.List(pl.String)).list.join(ids.JOINER).cast(pl.Binary)
    names = pl.Series([_name(text) for text in texts])
    repeats = assortments.list.len() < listed.list.len()
    return lists.to_frame().with_columns(assortment=assortments, name=names, repeats=repeats)


def assortments_of(offered: Bools, items: Sequence[str | None]) -> pl.DataFrame:
    """The `assortment` and the `name` of each row of an (assortments, items) array."""
    positions = np.arange(1, len(items) + 1, dtype=np.uint16)
    parts = (pl.Series("positions", offered[rows] * positions) for rows in row_chunks(*offered.shape))
    named = (named_assortments(part.arr.to_list(), pl.Series(positions), items) for part in parts)
    return pl.concat(frame.select("assortment", "name") for frame in named)


def names_of(offered: Bools, items: Sequence[str]) -> pl.Series:
    """The `name` alone of `assortments_of`, several times faster: each byte of flags stands for a piece of the text."""
    order = sorted(range(len(items)), key=items.__getitem__)
    packed, texts = (
        np.packbits(offered[:, order], axis=1),
        [(items[own] + ids.JOINER).encode() for own in order],
    )
    pieces = np.empty((packed.shape[1], 256), dtype=object)
    for place, column in enumerate(packed.T):
        for byte in np.unique(column):
            pieces[place, byte] = b"".join(compress(texts[8 * place : 8 * place + 8], np.unpackbits(byte)))
    parts = (pieces[np.arange(len(pieces)), packed[rows]].tolist() for rows in row_chunks(*offered.shape))
    return pl.Series("name", [_name(b"".join(row)[:-1]) for part in parts for row in part], pl.String)


def _name(text: bytes) -> str:
    return "set-" + hashlib.blake2b(text, digest_size=8).hexdigest()


def design_aliases(design: Design | None) -> dict[str, str]:
    """The design's arms, by their own names and by those of their assortments."""
    if design is None:
        return {}
    names = assortments_of(design.offered, design.items)["name"]
    return dict(zip(names[::-1], design.arms[::-1], strict=True)) | {arm: arm for arm in design.arms}


def in_slices(summary: pl.DataFrame, listed: float) -> Iterator[pl.DataFrame]:
    """Slices whose assortments fit in a few megabytes, where all the rows list so many items."""
    return summary.iter_slices(max(1, int(len(summary) * _ITEMS_AT_ONCE / (listed + 1))))


class Assortments:
    """Each distinct assortment of a log, kept once."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.items: set[str] = set()
        self.frames: list[pl.DataFrame] = []  # of `name` and `assortment`

    def add(self, rows: pl.DataFrame) -> None:
        listed = rows.select("name", "assortment").filter(pl.col("name").is_first_distinct())
        if len(new := listed.filter([name not in self.names for name in listed["name"]])):
            self.names.update(new["name"])
            self.items.update(new["assortment"].explode().unique())
            self.frames.append(new)
