"""An arm whose items differ between the parts of a table of totals. Each version is an assortment of its own."""

import math

import polars as pl

from choicekit.counts import Counts
from choicekit.errors import InputError, argument, warn
from choicekit.logs.assortments import Assortments, named_assortments
from choicekit.logs.options import LogOptions
from choicekit.logs.parts import FILE_COLUMNS, PART
from choicekit.tables import ids

_CELL, _ITEM = ["name", "part", "option"], ["name", "option"]
_NAME, _OPTION, _WEIGHT, _AVAILABLE = (pl.col(name) for name in ("name", "option", "weight", "available"))
_USER_COLUMNS = ("by user", "by user_bucket")  # a loyal user has no row for the other items either
_FALSE_ABSENCE = 0.001


def with_versions(
    rows: pl.DataFrame, columns: list[str], options: LogOptions, listed: Assortments, where: str
) -> pl.DataFrame:
    """The available rows. Where a part lacks items of its arm, `name` is its assortment's and `assigned` the arm's.

    `rows` are the valid ones with their `part`, which the `columns` tell. New assortments are added to `listed`.
    """
    if rows["available"].all() and (options.design or not columns):
        return rows
    items = (
        rows.filter(_OPTION != "")
        .group_by(_CELL)
        .agg(_WEIGHT.sum(), _AVAILABLE.any(), always=_AVAILABLE.all())
    )
    if len(both := items.filter(pl.col("always") != _AVAILABLE)):
        arm, item = both.sort(_ITEM).select(_ITEM).row(0)
        raise _changing_arm(arm, item, where)
    offers = items.filter(_AVAILABLE).select(_ITEM).unique()
    absent = items.filter(~_AVAILABLE).select(_CELL)
    if design := options.design:
        arms, places = design.offered.nonzero()
        designed = pl.DataFrame(
            {"name": ids.named(arms, design.arms), "option": ids.named(places, design.items)}
        )
        offers = pl.concat([offers, designed]).unique()
    elif columns and not {*columns} & {*FILE_COLUMNS, *_USER_COLUMNS}:
        absent = pl.concat([absent, _unlisted(items, offers, where)])
    changed = absent.join(offers, on=_ITEM).select(PART).unique()
    rows = rows.filter(_AVAILABLE)
    if changed.is_empty():
        return rows
    shown = changed.join(offers, on="name").join(absent, on=_CELL, how="anti")
    shown = changed.join(shown.group_by(PART).agg(shown="option"), on=PART, how="left")
    shown = shown.with_columns(pl.col("shown").fill_null([]))
    written = offers["option"].unique()
    named = named_assortments(shown["shown"], written, written.to_list())
    listed.add(named.filter(pl.col("assortment").list.len() > 0))
    renamed = shown.select(*PART, version=named["name"], is_closed=pl.col("shown").list.len() == 0)
    rows = rows.join(renamed, on=PART, how="left")
    if visitors := rows.filter("is_closed")["weight"].sum():
        warn(f"{where}: left out {visitors:,.0f} who chose nothing when no item was available.")
    version = pl.col("version")
    return rows.filter(~pl.col("is_closed").fill_null(False)).with_columns(
        name=pl.coalesce(version, _NAME), assigned=_NAME, source=pl.when(version.is_null()).then("source")
    )


def _unlisted(items: pl.DataFrame, offers: pl.DataFrame, where: str) -> pl.DataFrame:
    """The items without a row in a part that cannot be taken for zeros which the table leaves out.

    That is all of them if the table has zeros. Else it is those whose sales in the other parts rule out a zero.
    """
    sales = items.group_by(PART).agg(sales=_WEIGHT.sum())
    missing = sales.join(offers, on="name").join(items, on=_CELL, how="anti")
    offered = items.filter(_AVAILABLE)
    if len(missing) and (offered["weight"] > 0).all():
        shares = offered.join(sales, on=PART).group_by(_ITEM).agg(share=_WEIGHT.sum() / pl.col("sales").sum())
        expected = pl.col("sales") * pl.col("share")
        missing = missing.join(shares, on=_ITEM).filter(expected > math.log(len(missing) / _FALSE_ABSENCE))
    if len(missing):
        arm, item = missing.sort(_ITEM).select(_ITEM).row(0)
        warn(
            f"{where}: the arm {arm!r} has no row for {item!r} in some days or other parts of the table, so it was "
            f"taken as not on offer there. If it was, and sold nothing, add {argument('design', metavar='FILE')}."
        )
    return missing.select(_CELL)


class UnheldTotals:
    """What tables of totals that are too long to hold say of arms and items, to refuse what would need their parts."""

    def __init__(self) -> None:
        self._absent: set[tuple[str, str]] = set()
        self._unknown: set[tuple[str, str]] = set()

    def available(self, rows: pl.DataFrame) -> pl.DataFrame:
        self._absent.update(rows.filter(~_AVAILABLE).select(_ITEM).unique().iter_rows())
        return rows.filter(_AVAILABLE)

    def add_dropped(self, rows: pl.DataFrame) -> None:
        self._unknown.update(rows.drop_nulls("flaw").select(_ITEM).iter_rows())

    def refuse_doubts(self, counts: Counts, where: str) -> None:
        arms, items = ({name: place for place, name in enumerate(own)} for own in (counts.arms, counts.items))
        for arm, item in sorted(self._absent):
            if arm in arms and item in items and counts.offered[arms[arm], items[item]]:
                raise _changing_arm(arm, item, where)
        for arm, item in sorted(self._unknown):
            option = items.get(item) if item else -1
            if arm in arms and (option is None or not counts.chosen[arms[arm], option]):
                raise InputError(
                    f"{where}: dropping the unknown count of {item!r} would give the arm {arm!r} wrong shares. "
                    "Correct it, or remove the arm."
                )


def _changing_arm(arm: str, item: str, where: str) -> InputError:
    return InputError(
        f"{where}: in the arm {arm!r}, the item {item!r} is available in some rows and not in others, and it is not "
        f"clear which rows go together. Name the columns that say so, as in {argument('column', {'arm': 'arm,time'})}."
    )
