"""`Draft`: the cases of a log as they are read, in no order, and the rows that were invalid."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Floats
from choicekit.errors import for_shell, name_some
from choicekit.logs.attributes.codes import Codes, Keys, Vocabulary
from choicekit.logs.attributes.piles import Array, Pile
from choicekit.logs.attributes.values import Attribute
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes.base import option
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import Faults
from choicekit.tables.table import Table

NOTHING = 0  # the code of the outside option among the items
ITEM_CODES = 2**14  # above any item's code


@dataclass(frozen=True)
class Request:
    """What is to be read. Scenarios have the `items` and `levels` of a model."""

    columns: Sequence[str]
    options: LogOptions = field(default_factory=LogOptions)
    cluster: str | None = None
    items: Sequence[str] | None = None
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def is_scenario(self) -> bool:
        return self.items is not None

    @property
    def known_items(self) -> Sequence[str]:
        return self.items or (self.options.design.items if self.options.design else ())


class Draft:
    """The piles have these columns, where `case` is a row of `heads`.

    | `offers`  | `case`, `item`, and the value of each attribute, named like `=price`                   |
    | `choices` | `case`, `item`, `count`                                                                |
    | `heads`   | `source`, and as far as they are read `user`, `cluster`, `weight`, `time`, `of store`  |
    """

    def __init__(self, request: Request, say: Callable[[str], None]) -> None:
        self.request, self.options, self.say = request, request.options, say
        self.items = Vocabulary(["", *request.known_items], None if request.known_items else limits.ITEMS)
        self.attributes = {
            name: Attribute(name, request.levels.get(name), name in request.levels if request.items else None)
            for name in request.columns
        }
        self.designed: dict[str, Floats] = {}  # (arms, item codes): the attributes that the design gives
        self.keys = Keys()
        self.offers, self.choices, self.heads = Pile(), Pile(), Pile()
        self.tables: list[Table] = []
        self.faults, self.valid_rows = Faults(), 0
        self.rejects = defaultdict[int, list[pl.DataFrame]](list)

    @property
    def where(self) -> str:
        return name_some((table.name for table in self.tables), 3)

    def item_codes(self, names: pl.Series, table: Table) -> Codes:
        ids.refuse_rounded(names, "item", table.name)
        items = names.to_frame("item").select(option("item", self.options)).to_series()
        return self.items.codes(items.to_list(), table.name)

    def add(self, heads: dict[str, Array], offers: dict[str, Array], choices: dict[str, Array]) -> None:
        """Some cases, which are numbered from 0."""
        limits.CASE_ROWS.check(self.offers.length + len(offers["case"]), self.where)
        for rows in (offers, choices):
            rows["case"] = rows["case"].astype(np.int32, copy=False) + np.int32(self.heads.length)
        self.heads.add(heads)
        self.offers.add(offers)
        self.choices.add(choices)

    def reject(self, bad: pl.DataFrame, companions: pl.DataFrame | None = None) -> None:
        """Rows with their `source`, `ROW` and `reason`. `companions` have those that go for their sake too."""
        if bad.is_empty():
            return
        self.faults.add(bad.with_columns(rows=1))
        self.faults.has_cure |= any(own.text != for_shell(own.text) for own in self.faults.examples)
        if companions is not None:
            self.faults.rows.update(dict(companions["source"].value_counts().iter_rows()))
            bad = pl.concat([bad, companions])
        reason = pl.col("reason").str.replace(" \\([^(]*\ufdd0.*$", "")  # without the advice
        for (source,), rows in bad.partition_by("source", as_dict=True).items():
            self.rejects[source].append(rows.select(pl.col(ROW).cast(pl.Int64), reason))

    def reject_lines(self, source: int, lines: pl.DataFrame) -> None:
        """Those that do not fit the header."""
        self.faults.add(lines.with_columns(source=source, rows=1))
        self.rejects[source].append(lines.select(ROW, "reason").clear())
