"""What was on offer in each row of a table that has a row for each customer."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Ints
from choicekit.errors import did_you_mean
from choicekit.logs.attributes.codes import UNKNOWN, Codes, per_id
from choicekit.logs.attributes.draft import ITEM_CODES, NOTHING, Draft
from choicekit.logs.attributes.piles import Array, firsts, hashed, numbered, paired
from choicekit.logs.attributes.values import note
from choicekit.logs.rows import Cells
from choicekit.logs.shapes.offered import Offered, shown_items
from choicekit.tables import ids
from choicekit.tables.chunks import list_hashes


@dataclass(frozen=True)
class Menus:
    """The distinct assortments of a chunk."""

    of: Array  # (rows,): the number of each row's
    pairs: Ints  # rising: a number for each menu and item that it offers

    @classmethod
    def from_pairs(cls, of: Array, menu: Array, item: Array) -> "Menus":
        return cls(of, np.unique(paired(menu, item, ITEM_CODES)[item > NOTHING]))

    @classmethod
    def from_matrix(cls, of: Array, offered: Bools, items: Codes) -> "Menus":
        menu, column = np.nonzero(offered)
        return cls.from_pairs(of, menu, items[column])

    @classmethod
    def from_flags(cls, flags: list[Bools], items: Codes) -> "Menus":
        offered = np.column_stack(flags)
        distinct, of = numbered(hashed(*np.packbits(offered, axis=1).T))
        return cls.from_matrix(of, offered[firsts(of, len(distinct))], items)

    @cached_property
    def _starts(self) -> Ints:
        return np.searchsorted(self.pairs, np.arange(int(self.of.max()) + 2) * ITEM_CODES)

    @property
    def sizes(self) -> Ints:
        """(rows,)"""
        return np.diff(self._starts)[self.of]

    @property
    def items(self) -> Ints:
        """All that are on offer in some row."""
        return np.unique(self.pairs[np.isin(self.pairs // ITEM_CODES, self.of)] % ITEM_CODES)

    def offers(self, item: Array | int) -> Bools:
        """(rows,): whether each offers that item, or its own of those."""
        wanted = paired(self.of, np.asarray(item), ITEM_CODES)
        found: Bools = np.r_[self.pairs, -ITEM_CODES][np.searchsorted(self.pairs, wanted)] == wanted
        return found

    def spread(self, rows: Ints) -> tuple[Ints, Codes]:
        """For each item that some rows offer: which of those rows it is of, and its code."""
        sizes = self.sizes[rows]
        places = np.arange(sizes.sum()) + np.repeat(
            self._starts[self.of[rows]] - (np.cumsum(sizes) - sizes), sizes
        )
        return np.repeat(np.arange(len(rows)), sizes), (self.pairs % ITEM_CODES).astype(np.int16)[places]


def listed_menus(draft: Draft, cells: Cells) -> Menus:
    """From the column `offered`."""
    table, column = cells.table, cells["offered"]
    distinct, of = numbered((list_hashes(column) if column.dtype == pl.List else column.hash()).to_numpy())
    choice = table.ids(cells["choice"]) if "choice" in cells.slots else pl.repeat("", len(of), eager=True)
    some = np.arange(len(of))[
        np.argsort((choice == "").to_numpy(), kind="stable")
    ]  # those who chose come first
    some = some[firsts(of[some], len(distinct))]
    frame = Offered().typed(
        table, pl.DataFrame({"offered": column[some], "choice": choice[some], "source": 0})
    )
    lists = frame.select(name=shown_items(frame, draft.options)).with_row_index("menu").explode("name")
    menu, names = lists["menu"].to_numpy(), ids.apply(ids.tidy, lists["name"].cast(pl.String))
    item = per_id(table, names, partial(draft.item_codes, table=table))
    if (unknown := item == UNKNOWN).any():
        strangers = pl.repeat("", len(distinct), eager=True).scatter(menu[unknown], names.filter(unknown))[of]
        problem = f"the offered item {{}} is not in the {'model' if draft.request.is_scenario else 'design'}"
        hint = partial(did_you_mean, known=draft.request.known_items)
        note(cells, (strangers != "").to_numpy(), problem, strangers, hint)
    return Menus.from_pairs(of, menu, item)
