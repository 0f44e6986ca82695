"""Ids are text. How they are tidied, listed in one cell, and kept from running as spreadsheet formulas."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import polars as pl

from choicekit.arrays import Ints
from choicekit.errors import InputError, name_some, warn
from choicekit.tables.placeholders import TOTAL

# Joins ids inside the program. No text file may hold it, so it needs no escape.
JOINER = "\x00"

_SPACE = " \t\r\n\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"
_HARD_SPACE = "\u00a0"
_FORMULA = r"^'*[=+\-@]"
_PLAIN_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
# How a spreadsheet, pandas or R writes a long number. It keeps only the first digits.
ROUNDED = r"^[1-9](([.,][0-9]{1,9})?[eE]\+[1-9][0-9]|[.,][0-9]{5}[eE]\+0[6-9]|\.[0-9]{10,}[eE]\+?(1[6-9]|[2-9][0-9]))$"
_UTF8_DIGITS = (  # in hexadecimal, and without control codes
    r"^(0[9ad]|[2-7].|"
    r"(c[2-9a-f]|d.|e0[ab].|ed[89].|e[1-9a-cef][89ab].|(f0[9ab].|f[1-3][89ab].|f48.)[89ab].)[89ab].)*$"
)
_FARTHEST_DAY = 90_000_000
_WHOLE = r"^(0|-?[1-9][0-9]*)(?:\.0+)?$"


def apply(function: Callable[[pl.Expr], pl.Expr], column: pl.Series) -> pl.Series:
    """A function of expressions, applied to one column."""
    return column.to_frame().select(function(pl.first())).to_series().alias(column.name)


def tidy_id(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(_SPACE).replace(_HARD_SPACE, " "))


def trimmed(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars(_SPACE)


def tidy(text: pl.Expr) -> pl.Expr:
    """No spaces around, plain spaces within, accents composed, and empty for null."""
    return trimmed(text).str.replace_all(_HARD_SPACE, " ", literal=True).str.normalize("NFC").fill_null("")


def as_text(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """What a CSV would hold: the float 12.0 is `12`, and NaN is missing. A list is joined by `JOINER`."""
    if isinstance(dtype, pl.List | pl.Array):
        texts = as_text(pl.element(), pl.Series(dtype=dtype.inner).dtype)
        return column.cast(pl.List(dtype.inner)).list.eval(texts).list.join(JOINER)
    if dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if dtype.is_decimal():
        return without_point(column.cast(pl.String))
    if dtype == pl.Binary:
        return _bytes_as_text(column)
    if dtype in (pl.Date, pl.Datetime):  # a database's `infinity` is no date that polars can write
        return pl.when(column.cast(pl.Date).to_physical().abs() < _FARTHEST_DAY).then(column).cast(pl.String)
    if dtype == pl.Duration:
        return column.dt.to_string("iso")
    if dtype == pl.Object:
        return column.map_elements(str, pl.String)
    return column.cast(pl.String)


def _bytes_as_text(column: pl.Expr) -> pl.Expr:
    """UTF-8 is itself, a column of UUIDs is their usual text, and other bytes are hexadecimal digits."""
    digits = column.bin.encode("hex")
    is_text = digits.str.contains(_UTF8_DIGITS)
    uuid = digits.str.replace("(.{8})(.{4})(.{4})(.{4})", "${1}-${2}-${3}-${4}-")
    are_uuids = (column.bin.size() == 16).all() & ~is_text.all()
    return pl.coalesce(pl.when(are_uuids).then(uuid), pl.when(is_text).then(column).cast(pl.String), digits)


def guard(text: pl.Expr) -> pl.Expr:
    """A leading apostrophe where a spreadsheet would see a formula, or `unguard` would remove one."""
    return pl.when(_needs_guard(text)).then("'" + text).otherwise(text)


def unguard(text: pl.Expr) -> pl.Expr:
    rest = trimmed(text).str.strip_prefix("'")
    return pl.when(_needs_guard(rest)).then(rest).otherwise(text)


def _needs_guard(text: pl.Expr) -> pl.Expr:
    return text.str.contains(_FORMULA) & ~text.str.contains(_PLAIN_NUMBER)


def without_point(text: pl.Expr) -> pl.Expr:
    """`12.0` as `12`; anything else as it is."""
    return text.str.replace(_WHOLE, "$1")


def restore_whole_numbers(ids: pl.Series) -> pl.Series:
    """`12.0`, as pandas writes it, as `12`. Only if every id is a whole number, so that `2.0` survives beside `2.5`."""
    distinct = ids.unique()
    if (distinct.str.contains(_WHOLE) | (distinct == "")).all():
        return apply(without_point, ids)
    return ids


def matched(text: pl.Expr, known: Sequence[str]) -> pl.Expr:
    """The known id that the text names, `12.0` naming `12`; else the text."""
    names, whole = pl.Series(known, dtype=pl.String).implode(), without_point(text)
    return pl.when(~text.is_in(names) & whole.is_in(names)).then(whole).otherwise(text)


def match_all(texts: Sequence[str], known: Sequence[str]) -> list[str]:
    return pl.select(matched(pl.lit(pl.Series(texts, dtype=pl.String)), known)).to_series().to_list()


def refuse_rounded(names: pl.Series, noun: str, source: str) -> None:
    if len(rounded := names.filter(names.str.contains(ROUNDED))):
        raise InputError(
            f"{source}: the {noun} {rounded.sort()[0]!r} is a long number that was rounded, as a spreadsheet does to "
            f"barcodes, so different {noun}s may look the same. Export the ids again, as text."
        )


def warn_of_slips(names: Iterable[str], noun: str, source: str) -> None:
    """Warn of ids that differ only in case or spacing, or look like a row of totals. They are kept as written."""
    alike: dict[str, list[str]] = {}
    for name in names:
        words = unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()
        alike.setdefault(" ".join(words), []).append(name)
    if twins := [group for key, group in alike.items() if len(group) > 1 and len(key) > 1]:
        some = name_some((" and ".join(map(repr, group)) for group in twins), 3)
        warn(f"{source}: {some} were read as different {noun}s. If they are one, spell it one way.")
    if totals := [group[0] for key, group in alike.items() if re.match(TOTAL, key)]:
        warn(f"{source}: {totals[0]!r} was read as an {noun}. If its rows are totals, remove them.")


def split_on(text: pl.Series, mark: str) -> pl.Series:
    """Lists of the parts between the marks. A backslash makes the mark, or another backslash, plain text."""
    if not text.str.contains("\\", literal=True).any():
        return text.str.split(mark)
    return text.str.replace_many(["\\\\", "\\" + mark, mark], ["\\", mark, JOINER]).str.split(JOINER)


def joined_with(lists: pl.Expr, mark: str) -> pl.Expr:
    """The inverse of `split_on`, from a column of lists."""
    return lists.list.eval(escaped(pl.element().cast(pl.String), mark)).list.join(mark)


def escaped(text: pl.Expr, mark: str) -> pl.Expr:
    return text.str.replace_many(["\\", mark], ["\\\\", "\\" + mark])


def codes(names: pl.Series, known: Iterable[str]) -> Ints:
    """The position of each name among the known ones, which must include it."""
    return names.cast(pl.Enum(list(known))).to_physical().cast(pl.Int64).to_numpy()


def named(numbers: Ints, names: Sequence[str]) -> pl.Series:
    """The inverse of `codes`."""
    return pl.Series(names, dtype=pl.String).gather(numbers)
