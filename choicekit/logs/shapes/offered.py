"""The offered shape: `offered,choice`, a row for each customer with the list of the items on offer."""

from collections.abc import Iterator, Sequence

import polars as pl

from choicekit import limits
from choicekit.errors import did_you_mean
from choicekit.logs.assortments import in_slices, named_assortments
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes.base import FLAW, OPTION, Reading, Shape, choice_hint, option
from choicekit.tables import ids
from choicekit.tables.faults import Rule
from choicekit.tables.table import Table

LISTS = pl.List(pl.Categorical)
# Each with what a list that it separates looks like.
_MARKS = {",": ",", ";": ";", " ": r"^[0-9]+( [0-9]+)+$"}
_OFFERED, _ASSORTMENT = pl.col("offered"), pl.col("assortment")


class Offered(Shape):
    name = "offered"
    columns = keys = ("offered", "choice")

    def typed(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        frame, lists = super().typed(table, frame), frame["offered"]
        lists = (
            lists.list.drop_nulls().fill_null(pl.lit([]))
            if lists.dtype == LISTS
            else table.lists(lists, known=frame["choice"]).cast(LISTS)
        )
        return frame.with_columns(offered=lists)

    def identity(self) -> list[pl.Expr]:
        return [_OFFERED.list.sort(), pl.col("choice"), pl.col("flaw")]

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        return read_lists(summary.with_columns(shown=shown_items(summary, options)), options, where)


def shown_items(summary: pl.DataFrame, options: LogOptions) -> pl.Expr:
    """The lists. In a file with no bars, a comma or a semicolon separates them if no other reading fits the choices."""
    text, choice = ids.tidy(_OFFERED.list.first().cast(pl.String)), pl.col("choice")
    barless = _OFFERED.list.len().max().over("source") == 1
    designed = pl.Series(options.design.items if options.design else (), dtype=pl.String)
    rows = summary.filter(barless).select(choice, text=text)
    for mark, pattern in _MARKS.items():
        marked = rows.filter(pl.col("text").str.contains(pattern))
        if (
            marked.is_empty()
            or pl.concat([summary["choice"], designed]).str.contains(mark, literal=True).any()
        ):
            continue
        parts = pl.col("text").str.split(mark).list.eval(ids.tidy(pl.element())).list
        if (
            marked.select((parts.contains(choice) & (choice != "")) | parts.first().is_in(designed.implode()))
            .to_series()
            .any()
        ):
            return pl.when(barless).then(text.str.split(mark).cast(LISTS)).otherwise(_OFFERED)
    return _OFFERED


def read_lists(summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
    """For a summary with a `choice` and the items that were `shown`."""
    for part in in_slices(summary, int(summary["shown"].list.len().sum())):
        lists = part["shown"].unique()
        written = lists.explode().drop_nulls().unique()
        tidied = ids.apply(ids.tidy, written.cast(pl.String))
        ids.refuse_rounded(tidied, "item", where)
        known = sorted(set(tidied) - {""})
        limits.ITEMS.check(len(known), "the log")
        items = ids.match_all(tidied.to_list(), options.design.items if options.design else ())
        real = [None if item in options.outside_names else item for item in items]
        frame = part.join(named_assortments(lists, written, real), on="shown")
        yield against_assortment(frame.with_columns(option=option("choice", options, known)), known, options)


def against_assortment(frame: pl.DataFrame, items: Sequence[str], options: LogOptions) -> Reading:
    """The rules for rows that have an `assortment` and an `option`. `items` are all that the rows list."""
    categories = frame["assortment"].clear().explode().dtype

    def offers(item: pl.Expr) -> pl.Expr:
        return _ASSORTMENT.list.contains(item.cast(categories, strict=False)).fill_null(False)

    if frame["option"].str.contains(r"^-?[0-9]+(\.0+)?$").any():  # `12.0` may name `12`, or the reverse
        spellings = [OPTION, OPTION + ".0", ids.without_point(OPTION)]
        frame = frame.with_columns(
            option=pl.coalesce(*(pl.when(offers(s)).then(s) for s in spellings), OPTION)
        )
    rules = [FLAW, Rule(_ASSORTMENT.list.len() == 0, "nothing was on offer", OPTION)]
    if (design := options.design) and not {*items} <= {*design.items, *options.outside_names}:
        stranger = _ASSORTMENT.list.filter(~pl.element().cast(pl.String).is_in(design.items)).list.first()
        problem = "the offered item {} is not in the design"
        rules.append(Rule(stranger.is_not_null(), problem, stranger, lambda v: did_you_mean(v, design.items)))
    absent = (OPTION != "") & ~offers(OPTION)
    return frame, [
        *rules,
        Rule(absent, "the choice {} was not on offer", OPTION, lambda v: _hint(v, items, options)),
    ]


def _hint(choice: str, items: Sequence[str], options: LogOptions) -> str:
    if choice in items:
        return ""
    if any(choice in item and any(mark in item for mark in ",; ") for item in items):
        return " (separate the offered items by |)"
    return choice_hint(choice, items, options)
