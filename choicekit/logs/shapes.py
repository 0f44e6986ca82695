"""What the distinct rows of each shape mean, and the ways in which they can be wrong.

Each reader adds `name` (the arm, if the log names it), `menu` (else its items, sorted and joined) and `option`
(the item chosen, or empty for the outside option).
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Bools, row_chunks
from choicekit.designs.base import Design
from choicekit.errors import InputError, did_you_mean, name_some
from choicekit.logs.menus import CONTENT_NAME, menus_of
from choicekit.logs.options import LogOptions
from choicekit.tables import ids
from choicekit.tables.faults import Rule

Reading = tuple[pl.DataFrame, list[Rule]]

_NAME, _MENU, _OPTION = pl.col("name"), pl.col("menu"), pl.col("option")
_POSITION = ids.without_point(_OPTION).cast(pl.Int64, strict=False)
_NO_TEXT = pl.lit(None, pl.String)
_FLAW = Rule(pl.col("flaw").is_not_null(), "", pl.col("flaw"))
_WORDS_FOR_NOTHING = {
    *("null", "none", "na", "n/a", "#n/a", "<na>", "nan", "nil", "\\n", "-", "0", "-1", "nothing", "outside"),
    *(
        "no purchase",
        "no_purchase",
        "no-purchase",
        "nopurchase",
        "no choice",
        "no_choice",
        "(null)",
        "(none)",
    ),
}


def read_shape(shape: str, items: Sequence[str], summary: pl.DataFrame, options: LogOptions) -> Reading:
    """`items` are the wide shape's columns, whose choices are positions if `options.first_position` is set."""
    if shape == "wide":
        frame = _wide(summary, items, options)
        if options.first_position is not None:
            frame = frame.with_columns(option=_by_position(items, options, options.first_position))
        return _against_menu(frame, _wide_items(items, options), options)
    return {"arm": _arm, "totals": _totals, "offered": _offered, "cases": _cases}[shape](summary, options)


def _option(column: str, options: LogOptions, items: Sequence[str] = ()) -> pl.Expr:
    choice = ids.matched(pl.col(column).fill_null(""), [*items, *options.outside_names])
    return pl.when(choice.is_in(options.outside_names)).then(pl.lit("")).otherwise(choice)


def _choice_hint(value: str, items: Sequence[str]) -> str:
    if value.casefold() in _WORDS_FOR_NOTHING:
        return f" (if it means that nothing was chosen, add --outside-label {value!r})"
    return "" if value in items else did_you_mean(value, items)


def _against_design(frame: pl.DataFrame, design: Design, what: str, exempt: pl.Expr) -> Reading:
    """For the shapes that name their arms."""
    arm = frame["name"].cast(pl.Enum(design.arms), strict=False).to_physical()
    item = frame["option"].cast(pl.Enum(design.items), strict=False).to_physical()
    on_offer = design.offered[arm.fill_null(0).to_numpy(), item.fill_null(0).to_numpy()]
    frame = frame.with_columns(known_arm=arm.is_not_null(), known_item=item.is_not_null(), on_offer=on_offer)
    is_item = _OPTION != ""
    return frame, [
        Rule(
            ~pl.col("known_arm") & ~exempt,
            "the arm {} is not in the design",
            _NAME,
            lambda value: did_you_mean(value, design.arms),
        ),
        Rule(
            is_item & ~pl.col("known_item"),
            f"the {what} {{}} is not an item of the design",
            _OPTION,
            lambda value: _choice_hint(value, design.items),
        ),
        Rule(
            is_item & pl.col("known_arm") & ~pl.col("on_offer") & (pl.col("count") + pl.col("fine") > 0),
            "",
            "the choice '" + _OPTION + "' was not on offer in the arm '" + _NAME + "'",
        ),
    ]


def _arm(summary: pl.DataFrame, options: LogOptions) -> Reading:
    design = options.design
    assert design is not None
    frame = summary.with_columns(
        name=ids.matched(pl.col("arm"), design.arms),
        menu=_NO_TEXT,
        option=_option("choice", options, design.items),
    )
    frame, rules = _against_design(frame, design, "choice", exempt=pl.lit(False))
    return frame, [Rule(_NAME == "", "the arm is empty", _NAME), _FLAW, *rules]


def _totals(summary: pl.DataFrame, options: LogOptions) -> Reading:
    design = options.design
    frame = summary.with_columns(
        name=ids.matched(pl.col("arm"), design.arms) if design else "arm",
        menu=_NO_TEXT,
        option=_option("item", options, design.items if design else ()),
    )
    rules = [Rule(_NAME == "", "the arm is empty", _NAME), _FLAW]
    if design:
        frame, more = _against_design(frame, design, "item", exempt=_NAME.str.contains(CONTENT_NAME))
        rules += more
    if "available" not in frame:
        return frame, rules
    absent, sold = ~pl.col("available"), pl.col("count") + pl.col("fine") != 0
    promised = pl.col("known_arm") & pl.col("known_item") & pl.col("on_offer") if design else pl.lit(False)
    return frame.filter(~absent | sold | promised | _FLAW.broken), [
        *rules,
        Rule(absent & sold, "the item {} has a count, but was not available", pl.col("item")),
        Rule(absent, "the item {} was not available, but the design offers it", pl.col("item")),
    ]


def _offered(summary: pl.DataFrame, options: LogOptions) -> Reading:
    raw = summary["offered"].unique()
    lists = ids.tidy_lists(raw)
    seen = lists.explode().drop_nulls().unique()
    limits.ITEMS.check(len(seen), "the log")
    if options.design and not seen.is_in(options.design.items).all():
        lists = lists.list.eval(ids.matched(pl.element(), options.design.items))
    if seen.is_in(options.outside_names).any():
        lists = lists.list.filter(~pl.element().is_in(options.outside_names))
    # Codes sort several times faster than text.
    codes = lists.cast(pl.List(pl.Enum(lists.explode().drop_nulls().unique().sort())))
    distinct = codes.list.unique().list.sort()
    menu = distinct.cast(pl.List(pl.String)).list.join(ids.JOINER)
    known = pl.DataFrame({"offered": raw, "menu": menu, "repeats": distinct.list.len() < lists.list.len()})
    frame = summary.join(known, on="offered").with_columns(option=_option("choice", options, seen.to_list()))
    return _against_menu(frame, seen.sort().to_list(), options)


def _against_menu(frame: pl.DataFrame, items: list[str], options: LogOptions) -> Reading:
    """For the shapes that list what was on offer."""
    listed = pl.concat_str(pl.lit(ids.JOINER), _MENU, pl.lit(ids.JOINER))
    option = _OPTION
    for spelling in (ids.without_point(_OPTION), _OPTION + ".0"):
        option = pl.when(_lists(listed, spelling) & ~_lists(listed, _OPTION)).then(spelling).otherwise(option)
    if frame["option"].str.contains(r"^-?[0-9]+(\.0+)?$").any():
        frame = frame.with_columns(option=option)
    rules = [_FLAW, Rule(_MENU == "", "nothing was on offer", _MENU)]
    if design := options.design:
        known = [*design.items, *options.outside_names]
        if strangers := sorted(set(ids.match_all(items, known)) - set(known)):
            stranger = _MENU.str.split(ids.JOINER).list.filter(pl.element().is_in(strangers)).list.first()
            problem = "the offered item {} is not in the design"
            rules.append(
                Rule(stranger.is_not_null(), problem, stranger, lambda v: did_you_mean(v, design.items))
            )
    absent = (_OPTION != "") & ~_lists(listed, _OPTION)
    rules.append(
        Rule(absent, "the choice {} was not on offer", _OPTION, lambda value: _menu_hint(value, items))
    )
    return frame.with_columns(name=_NO_TEXT), rules


def _lists(listed: pl.Expr, item: pl.Expr) -> pl.Expr:
    return listed.str.contains(ids.JOINER + item + ids.JOINER, literal=True)


def _menu_hint(value: str, items: Sequence[str]) -> str:
    if value not in items and any(value in item and any(mark in item for mark in ",; ") for item in items):
        return " (separate the offered items by |)"
    return "" if value in items else _choice_hint(value, items)


def _cases(summary: pl.DataFrame, options: LogOptions) -> Reading:
    frame, rules = _offered(summary, options)
    case, choices = pl.col("case"), pl.col("choices")
    return frame, [
        Rule(case.is_null(), "the case is empty", case),
        _FLAW,
        Rule(choices == 0, "the case {} has no choice; for choosing nothing, add a chosen row (none)", case),
        Rule(choices > 1, "the case {} has more than one choice", case),
        Rule(pl.col("repeats"), "the case {} lists an item twice", case),
        *rules,
    ]


def _wide_items(titles: Sequence[str], options: LogOptions) -> list[str]:
    return ids.match_all(titles, options.design.items) if options.design else list(titles)


def _wide(summary: pl.DataFrame, titles: Sequence[str], options: LogOptions) -> pl.DataFrame:
    items = _wide_items(titles, options)
    real = [position for position, item in enumerate(items) if item not in options.outside_names]
    patterns = summary["pattern"].unique()
    texts = []
    for rows in row_chunks(len(patterns), len(items)):
        texts.append(menus_of(_unpacked(patterns[rows])[:, real], [items[position] for position in real]))
    frame = summary.join(pl.DataFrame({"pattern": patterns, "menu": pl.concat(texts)}), on="pattern")
    return frame.with_columns(option=_option("choice", options, items))


def _unpacked(patterns: pl.Series) -> Bools:
    packed = np.frombuffer(b"".join(patterns), dtype=np.uint8).reshape(len(patterns), -1)
    return np.unpackbits(packed, axis=1, bitorder="little").view(bool)


def _by_position(titles: Sequence[str], options: LogOptions, first: int) -> pl.Expr:
    names = ["" if item in options.outside_names else item for item in _wide_items(titles, options)]
    return _POSITION.replace_strict(dict(enumerate(names, first)), default=_OPTION, return_dtype=pl.String)


def first_position(
    titles: Sequence[str], summary: pl.DataFrame, options: LogOptions, source: str
) -> int | None:
    """Whether a wide log's choices count its item columns from 0 or from 1; None if they name the items."""
    if options.first_position is not None:
        return options.first_position
    choices = summary.select(option=_option("choice", options, items := _wide_items(titles, options)))
    if choices["option"].is_in(items).any() or not choices.select(_POSITION.count()).item():
        return None
    frame = _wide(summary, titles, options).filter(_POSITION.is_not_null() & ~_FLAW.broken)
    from_zero, from_one = (
        frame.filter((option != "") & ~_lists(ids.JOINER + _MENU + ids.JOINER, option))["rows"].sum()
        for option in (_by_position(titles, options, first) for first in (0, 1))
    )
    # Rows are dropped only on the user's word for where positions start, or on overwhelming evidence.
    close = options.on_invalid == "drop" and 10 * min(from_zero, from_one) > max(from_zero, from_one)
    if from_zero == from_one or close:
        fit = f"{from_zero:,} rows misfit from 0 and {from_one:,} from 1" if from_zero else "both fit"
        raise InputError(
            f"{source}: 'choice' is a position among {name_some(items)}, but it is ambiguous whether it "
            f"counts from 0 or 1 ({fit}). Say which with --first-position 0 or --first-position 1."
        )
    return int(from_one < from_zero)
