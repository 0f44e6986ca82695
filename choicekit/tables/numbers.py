"""Numbers and true/false flags as people write them."""

import polars as pl

from choicekit.errors import InputError, argument
from choicekit.tables import ids
from choicekit.tables.table import Table

_FLAGS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "false", "f", "no", "n"], False),
}


def _pattern(decimal: str, thousands: str) -> str:
    group = f"[{thousands} '\u2019\u00a0\u2009\u202f]"
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{2}})*({group}[0-9]{{3}})+)"
    return f"^[-+]?({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _read(text: pl.Series, decimal: str) -> pl.Series:
    cell = ids.trimmed(pl.first()).str.normalize("NFKC").str.replace("\u2212", "-")
    digits = cell.str.replace_all(f"[^0-9eE+{decimal}-]", "").str.replace(",", ".", literal=True)
    number = pl.when(cell.str.contains(_PATTERNS[decimal])).then(digits.cast(pl.Float64, strict=False))
    return text.to_frame().select(number).to_series()


def decimal_mark(table: Table, column: pl.Series, is_count: bool = False) -> str | None:
    """The mark that the column's own values prove, else the format's; None if no value depends on it."""
    if table.decimal or column.dtype != pl.String:
        return table.decimal or "."
    text = column.filter(column.str.contains("[.,]")).unique(maintain_order=True)
    point, comma = _read(text, "."), _read(text, ",")
    only_point = (point.is_not_null() & comma.is_null()).sum()
    only_comma = (comma.is_not_null() & point.is_null()).sum()
    if only_point or only_comma:
        return "." if only_point >= only_comma else ","
    doubtful = text.filter(point != comma)
    separator = table.separator or ","
    # What writes 800 without decimals would write 1.2, and not 1.200, if the point were a decimal mark.
    plain, points = column.str.contains(r"^\s*[0-9]+\s*$").any(), doubtful.filter(~doubtful.str.contains(","))
    if separator == "," and (doubtful := points.filter(points.str.contains(r"0\s*$") & plain)).is_empty():
        return "."
    if separator not in ",;" and 0 < len(doubtful) == len(points) and not (plain or is_count):
        return "."
    if len(doubtful):
        raise InputError(
            f"{table.name}, column {table.titles[column.name]!r}: {doubtful[0]!r} is ambiguous, as its mark may "
            "set off thousands or decimals. "
            f"Name the decimal mark with {argument('decimal', 'point')} or {argument('decimal', 'comma')}."
        )
    return None


def parse_numbers(column: pl.Series, decimal: str | None) -> pl.Series:
    """Finite floats, and null for all else. With no mark known, `1,234` is null too."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        numbers = column.cast(pl.Float64)
    else:
        text = column.to_frame().select(ids.as_text(pl.first(), column.dtype)).to_series()
        numbers = text.cast(pl.Float64 if decimal == "." else pl.Int64, strict=False).cast(pl.Float64)
        if numbers.null_count() > text.null_count():
            numbers = _read(text, decimal or ".")
            if decimal is None:
                numbers = numbers.set(numbers.ne_missing(_read(text, ",")), None)
    return numbers.set(~numbers.is_finite().fill_null(True), None).alias(column.name)


def _flag(text: pl.Expr) -> pl.Expr:
    word = ids.trimmed(text).str.to_lowercase().str.replace(r"^([01])([.,]0+)?(e[-+]?0+)?$", "$1")
    return word.replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)


def plain_flag(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Like `parse_flags` and quicker, but it knows only 1 and 0."""
    if dtype == pl.Boolean:
        return column
    if not (dtype == pl.String or dtype.is_numeric()):
        return pl.lit(None, pl.Boolean)
    one, zero = ("1", "0") if dtype == pl.String else (1, 0)
    return pl.when((column == one) | (column == zero)).then(column == one)


def parse_flags(column: pl.Series) -> pl.Series:
    """True, false, and null for all else."""
    if column.dtype == pl.Boolean:
        return column
    if column.dtype.is_nested():
        return pl.Series(column.name, dtype=pl.Boolean).extend_constant(None, len(column))
    if column.dtype.is_numeric():
        return column.to_frame().select(plain_flag(pl.first(), column.dtype)).to_series()
    column = column.to_frame().select(ids.as_text(pl.first(), column.dtype)).to_series()
    distinct = column.drop_nulls().unique()
    meanings = ids.apply(_flag, distinct)
    return column.replace_strict(distinct, meanings, default=None, return_dtype=pl.Boolean)
