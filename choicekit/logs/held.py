"""`HeldTotals`: the rows of tables of totals, held until all are there, as what one means depends on the others."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from choicekit.errors import name_some
from choicekit.logs.assortments import Assortments
from choicekit.logs.options import LogOptions
from choicekit.logs.parts import FILE_COLUMNS, PART, part_columns, parting, with_parts
from choicekit.logs.rows import KEPT, WEIGHT, factor_columns
from choicekit.logs.subtotals import without_sums
from choicekit.logs.versions import with_versions
from choicekit.tables import ids, placeholders
from choicekit.tables.chunks import ROW

PLACE = ["source", ROW]
MOST_ROWS = 2_000_000

_NAME, _VALID, _CELL = pl.col("name"), pl.col("valid"), ["name", "part", "option"]


@dataclass(frozen=True)
class Settled:
    valid: pl.DataFrame
    sums: pl.DataFrame  # the `PLACE` of each row that only adds up others
    dropped: pl.DataFrame  # rows that are invalid for the sake of others, with their `reason`


@dataclass
class HeldTotals:
    frames: list[pl.DataFrame] = field(default_factory=list)
    assortments: Assortments = field(default_factory=Assortments)
    # What the broken lines of each source hold.
    words: defaultdict[int, set[str]] = field(default_factory=lambda: defaultdict(set))

    @property
    def is_full(self) -> bool:
        return sum(map(len, self.frames)) > MOST_ROWS

    def add(self, rows: pl.DataFrame, valid: bool) -> None:
        """`rows` are as a shape has read them."""
        label = pl.col("item" if "item" in rows else "choice")
        no_arm = (
            pl.col("arm").is_in(placeholders.totals_among(rows["arm"])) if "arm" in rows else pl.lit(False)
        )
        if "assortment" in rows:
            self.assortments.add(rows)
            listed = pl.col("assortment").list
            only = listed.first().cast(pl.String).fill_null("")
            no_arm = (listed.len() <= 1) & placeholders.may_be_total(only)
        self.frames.append(
            rows.select(
                *(
                    name
                    for name in (*KEPT, "user", "flaw", "available", *parting(rows), *factor_columns(rows))
                    if name in rows
                ),
                label=label,
                no_arm=no_arm,
                weight=WEIGHT.fill_null(0),
                valid=valid,
            )
        )

    def add_broken(self, source: int, lines: pl.Series) -> None:
        self.words[source].update(ids.tidy_id(word) for line in lines for word in re.split('[,;\t|"]', line))

    def settled(self, options: LogOptions, names: Sequence[str], listed: Assortments) -> Settled:
        """`names` are those of the sources. The assortments of the valid rows are added to `listed`."""
        folders = pl.Series([os.path.dirname(name) for name in names]).hash()
        held = pl.concat(self.frames, how="diagonal")
        held = held.with_columns(
            folders[held["source"]].alias(FILE_COLUMNS[0]), held["source"].alias(FILE_COLUMNS[1])
        )
        rows, sums = without_sums(held, options, list(names))
        columns = part_columns(rows)
        rows = with_parts(rows, columns)
        dropped = (
            self._incomplete(rows)
            if options.on_invalid == "drop"
            else rows.clear().with_columns(reason=pl.lit(""))
        )
        valid = (
            rows.filter(_VALID).join(dropped, on=PLACE, how="anti") if len(dropped) else rows.filter(_VALID)
        )
        if "available" in valid:
            where = name_some((names[source] for source in rows["source"].unique().sort()), 3)
            totals, others = (
                valid.filter(own)
                for own in (pl.col("available").is_not_null(), pl.col("available").is_null())
            )
            dropped = pl.concat([dropped, _never_available(totals, options)], how="diagonal")
            valid = pl.concat(
                [with_versions(totals, columns, options, listed, where), others], how="diagonal"
            )
        for frame in self.assortments.frames:
            listed.add(frame.join(valid, on="name", how="semi"))
        # Files that are the pieces of one table need not agree on an arm's items.
        compared = pl.col("available").is_not_null() if "available" in valid else pl.lit(False)
        compared &= not columns or bool({*columns} & {*FILE_COLUMNS})
        return Settled(valid.with_columns(compared=compared), sums.select(PLACE), dropped)

    def _incomplete(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The valid rows of each part in which dropping a row would turn an unknown count into a zero or an absence."""
        valid, unknown = rows.filter(_VALID), rows.filter(pl.col("flaw").is_not_null())
        if 10 * valid.n_unique(_CELL) < 9 * valid["rows"].sum():  # many rows add up to each total
            return valid.clear().with_columns(reason=pl.lit(""))
        parts = valid.select(PART).unique()
        # A row whose own part has no others, as when its time is wrong, may belong to any.
        strays = (
            unknown.join(parts, on=PART, how="anti").select("name", "option").unique().join(parts, on="name")
        )
        lacking = pl.concat([unknown.select(_CELL), strays.select(_CELL)]).join(valid, on=_CELL, how="anti")
        words = pl.DataFrame(
            [(source, word) for source, own in self.words.items() for word in own],
            {"source": pl.Int32, "name": pl.String},
            orient="row",
        )
        doomed = pl.concat([lacking.select(PART), valid.join(words, on=["source", "name"]).select(PART)])
        reason = "another count of the arm '" + _NAME + "' is unknown, so its shares would be wrong"
        return valid.join(doomed, on=PART, how="semi").with_columns(reason=reason)


def _never_available(rows: pl.DataFrame, options: LogOptions) -> pl.DataFrame:
    """The rows that say that the design is wrong about an arm, and not that an item ran out."""
    offered = rows.filter("available").select("name", "option").unique()
    never = rows.filter(~pl.col("available"), pl.col("option") != "").join(
        offered, on=offered.columns, how="anti"
    )
    if design := options.design:
        known = never.filter(_NAME.is_in(design.arms))
        never = known.filter(
            design.offered[ids.codes(known["name"], design.arms), ids.codes(known["option"], design.items)]
        )
    reason = "the item '" + pl.col("option") + "' was not available, but the design offers it"
    return (never if design else never.clear()).with_columns(reason=reason)
