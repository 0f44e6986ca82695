"""The small tables: a design, nests and rankings."""

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.designs.base import Design
from choicekit.errors import InputError, name_some, warn
from choicekit.models.ranked import RankedLists
from choicekit.names import OUTSIDE, natural_sorted
from choicekit.tables import ids, placeholders
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import Rule, refuse_merged_cells, require
from choicekit.tables.numbers import decimal_mark, parse_flags, parse_numbers
from choicekit.tables.table import Table

_ITEM, _ARM = pl.col("item"), pl.col("arm")
ITEM_RULES = [
    Rule(_ITEM == "", "the item is empty", _ITEM),
    Rule(_ITEM == OUTSIDE, "{} is the outside option, and cannot be an item", _ITEM),
]
LISTED_ONCE = Rule(~_ITEM.is_first_distinct(), "the item {} is listed twice", _ITEM)


def id_column(table: Table, frame: pl.DataFrame, name: str) -> pl.Series:
    """The ids in one of our columns."""
    column = table.ids(frame[table.slot(name)])
    ids.refuse_rounded(column, name, table.name)
    refuse_merged_cells(column, name, table.name)
    return ids.restore_whole_numbers(column)


def number_column(table: Table, column: pl.Series) -> pl.Series:
    return parse_numbers(column, decimal_mark(table, column))


def read_design(table: Table) -> Design:
    """Arms and items keep the order in which the table first names them."""
    frame = table.collect("arm", "item")
    rows = frame.select(ROW, arm=id_column(table, frame, "arm"), item=id_column(table, frame, "item"))
    require(rows, table.name, [Rule(_ARM == "", "the arm is empty", _ARM), *ITEM_RULES])
    rows, frame = _available_rows(table, rows, frame)
    arms, items = (rows[name].unique(maintain_order=True) for name in ("arm", "item"))
    limits.check_size(len(arms), len(items), table.name)
    ids.warn_of_slips(arms, "arm", table.name)
    ids.warn_of_slips(items, "item", table.name)
    offered = np.zeros((len(arms), len(items)), dtype=bool)
    offered[ids.codes(rows["arm"], arms), ids.codes(rows["item"], items)] = True
    traffic = None
    if (slot := table.find("traffic")) and (table.ids(frame[slot]) != "").any():
        shares = _traffic(table, rows, table.ids(frame[slot])).to_numpy()
        traffic = shares / shares.sum()
    return Design(tuple(items), tuple(arms), offered, traffic)


def _available_rows(
    table: Table, rows: pl.DataFrame, frame: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Those of the design's rows, and of the table's, that offer an item. An arm has one assortment throughout."""
    flags = parse_flags(frame[slot]) if (slot := table.find("available")) else pl.Series(dtype=pl.Boolean)
    if flags.count():
        available = pl.col("available")
        rows = rows.with_columns(available=flags.fill_null(False) if flags.all() else flags)
        rules = [
            Rule(available.is_null(), "the item {} is neither available nor not", _ITEM),
            Rule(available != available.first().over("arm", "item"), "the arm {} changes its items", _ARM),
            Rule(~available.any().over("arm"), "the arm {} offers no item", _ARM),
        ]
        require(rows, table.name, rules)
        rows, frame = rows.filter(available), frame.filter(rows["available"])
    repeats, has_more_columns = (
        pl.len().over("arm", "item"),
        len(table.header) > 2 + bool(table.find("traffic")),
    )
    if has_more_columns and len(uneven := rows.filter(repeats < repeats.max().over("arm"))):
        arm, item = uneven.select("arm", "item").row(0)
        warn(
            f"{table.name}: the arm {arm!r} lists {item!r} less often than other items, and is taken to offer them "
            "all throughout. If it changes by day or by store, give each version its own name."
        )
    return rows, frame


def _traffic(table: Table, rows: pl.DataFrame, text: pl.Series) -> pl.Series:
    """Each arm's weight, on any scale. It may stand in every row of the arm, or in only one."""
    numbers = number_column(table, text.str.strip_chars_end("% \u00a0"))
    rows = rows.with_columns(text=text, share=numbers / (1 + 99 * text.str.ends_with("%").cast(pl.Int64)))
    share, written = pl.col("share"), pl.col("text")
    arm_share = share.drop_nulls().first().over("arm")
    rules = [
        Rule((written != "") & (share.is_null() | (share < 0)), "the traffic {} is not a share", written),
        Rule(
            arm_share.is_null() & _ARM.is_first_distinct(), "the arm {} has no traffic, but others do", _ARM
        ),
        Rule(share != arm_share, "the arm {} has another traffic in an earlier row", _ARM),
    ]
    require(rows, table.name, rules)
    shares = rows.group_by("arm", maintain_order=True).agg(share.max())["share"]
    if not shares.sum():
        raise InputError(f"{table.name} gives every arm a traffic of 0. Give shares, or drop the column.")
    return shares


def design_frame(design: Design) -> pl.DataFrame:
    arm, item = np.nonzero(design.offered)
    frame = pl.DataFrame({"arm": ids.named(arm, design.arms), "item": ids.named(item, design.items)})
    return frame if design.traffic is None else frame.with_columns(traffic=design.traffic[arm])


def read_nests(table: Table) -> dict[str, tuple[str, ...]]:
    """Each item's nests, from the outermost in."""
    return {item: tuple(path) for item, path in _nest_rows(table, LISTED_ONCE).iter_rows()}


def read_memberships(table: Table) -> dict[str, list[str]]:
    """The items of each nest, where nests may overlap but have no nests inside them."""
    is_deep = Rule(
        pl.col("path").list.len() > 1, "{} is in a nest in a nest, which attributes rule out", _ITEM
    )
    nests: dict[str, list[str]] = {}
    for item, (nest,) in _nest_rows(table, is_deep).unique(maintain_order=True).iter_rows():
        nests.setdefault(nest, []).append(item)
    return nests


def _nest_rows(table: Table, rule: Rule) -> pl.DataFrame:
    frame = table.collect("item", "nest")
    limits.ITEMS.check(len(frame), table.name)
    paths = table.lists(frame[table.slot("nest")], "/").list.join(ids.JOINER)
    paths = ids.restore_whole_numbers(paths).str.split(ids.JOINER)
    rows = frame.select(
        ROW, item=id_column(table, frame, "item"), path=paths.list.eval(ids.tidy(pl.element()))
    )
    limits.TREE_DEPTH.check(rows["path"].list.len().to_numpy().max(), table.name)
    nameless = Rule(pl.col("path").list.contains(""), "the nest of {} is empty, or has an empty level", _ITEM)
    require(rows, table.name, [*ITEM_RULES, rule, nameless])
    return rows.select("item", "path")


def read_rankings(table: Table) -> RankedLists:
    """A ranking ends at `(none)`. Without a `count` column each row is one customer."""
    frame = table.collect("ranking")
    slot = table.find("count")
    written = table.lists(frame[table.slot("ranking")]).list.eval(ids.tidy(pl.element()))
    rows = frame.select(
        ROW,
        ranking=written.list.filter(pl.element() != ""),
        text=table.ids(frame[slot]) if slot else pl.lit(""),
        count=number_column(table, frame[slot]) if slot else pl.lit(1.0),
    )
    ranking, count = pl.col("ranking"), pl.col("count")
    is_total = ranking.list.join("|").str.contains(placeholders.TOTAL) & (2 * count == count.sum())
    rules = [
        Rule(count.is_null() | (count < 0), "the count {} is not a number from 0 up", pl.col("text")),
        Rule(ranking.list.n_unique() < ranking.list.len(), "{} names an item twice", ranking.list.join("|")),
        Rule(is_total, "it is a total of the other rows", count),
    ]
    require(rows, table.name, rules)
    items = tuple(natural_sorted(set(rows["ranking"].explode().drop_nulls().unique()) - {OUTSIDE}))
    if not items or not rows["count"].sum():
        raise InputError(
            f"{table.name} has no ranking with an item and a positive count. Write them as a|c|b."
        )
    if len(items) == len(rows) > 1 and all("," in item or ";" in item for item in items):
        raise InputError(f"{table.name} has rankings such as {name_some(items, 1)}. Separate items by |.")
    limits.check_size(len(rows), len(items), table.name)
    ids.refuse_rounded(pl.Series(items), "item", table.name)
    ids.warn_of_slips(items, "item", table.name)
    number = {item: position for position, item in enumerate(items)}
    lists = [
        [number[item] for item in (order[: order.index(OUTSIDE)] if OUTSIDE in order else order)]
        for order in rows["ranking"].to_list()
    ]
    return RankedLists.from_lists(items, lists, rows["count"].to_numpy(writable=True))
