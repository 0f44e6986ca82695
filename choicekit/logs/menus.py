"""A menu is an assortment as text: its items, sorted and joined. Its name comes from that text alone."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from choicekit.arrays import Bools
from choicekit.designs.base import Design
from choicekit.tables import ids

CONTENT_NAME = r"^set-[0-9a-f]{16}$"
_BYTES_AT_ONCE = 8 * 2**20


def content_names(menus: pl.Series) -> pl.Series:
    """The same in every log that has the assortment, so that counts add."""
    names = ["set-" + hashlib.blake2b(menu, digest_size=8).hexdigest() for menu in menus.cast(pl.Binary)]
    return pl.Series("name", names, dtype=pl.String)


def menus_of(offered: Bools, items: Sequence[str]) -> pl.Series:
    order = sorted(range(len(items)), key=items.__getitem__)
    names = np.array([items[position] for position in order], dtype=object)
    return pl.Series([ids.JOINER.join(names[row]) for row in offered[:, order]], dtype=pl.String)


def design_aliases(design: Design | None) -> dict[str, str]:
    """The design's arms, by their own names and by those of their menus."""
    if design is None:
        return {}
    names = content_names(menus_of(design.offered, design.items))
    return dict(reversed(list(zip(names, design.arms, strict=True)))) | {arm: arm for arm in design.arms}


def in_slices(frame: pl.DataFrame, hidden_bytes: int = 0) -> Iterator[pl.DataFrame]:
    """Small enough to split the menus into their items, which takes many times their size.

    `hidden_bytes` is the size of menus that are not yet text.
    """
    return frame.iter_slices(
        max(1, int(len(frame) * _BYTES_AT_ONCE / (frame.estimated_size() + hidden_bytes + 1)))
    )


class Menus:
    """Each distinct menu of a log, kept once."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.items: set[str] = set()
        self.frames: list[pl.DataFrame] = []  # of `name` and `menu`

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with a `name` in the place of each `menu`."""
        if rows["menu"].has_nulls():
            return rows.drop("menu")
        listed = rows.select("menu").unique()
        listed = listed.with_columns(content_names(listed["menu"]))
        if len(new := listed.filter([name not in self.names for name in listed["name"]])):
            self.names.update(new["name"])
            self.items.update(new["menu"].str.split(ids.JOINER).explode().unique())
            self.frames.append(new)
        return rows.drop("name").join(listed, on="menu").select(rows.drop("menu").columns)
