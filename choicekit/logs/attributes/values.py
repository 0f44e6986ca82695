"""The cells of an attribute: numbers, amounts and flags as floats, and text as the codes of its levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Bools, Floats
from choicekit.errors import did_you_mean
from choicekit.logs.attributes.codes import UNKNOWN, Vocabulary, per_id
from choicekit.logs.factors import BLANK
from choicekit.logs.rows import SEE_DECIMAL, Cells
from choicekit.periods import STORE
from choicekit.tables.numbers import decimal_mark, parse_flags, parse_numbers
from choicekit.tables.table import Table, fold

_NO_LEVEL = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"]
_NO_NUMBER = [*_NO_LEVEL, "none", "-", ".", "?"]  # `none` is a common level of a promotion
_SIGN = r"\p{Sc}"
_HINTS = 10  # for so many distinct values of a chunk, as finding a near name is slow


class Attribute:
    """One attribute, in all the tables. The first rows that have it show whether it is text."""

    def __init__(self, name: str, levels: Sequence[str] | None = None, is_text: bool | None = None) -> None:
        is_store = fold(name) == STORE  # whose ids are often numbers
        self.name, self.is_text = name, True if is_store and is_text is None else is_text
        most = replace(limits.LEVELS, most=limits.ITEMS.most) if is_store else limits.LEVELS
        self.levels = Vocabulary(limit=most) if levels is None else Vocabulary(levels)
        self._currency: str | None = None

    def study(self, table: Table, columns: Sequence[pl.Series]) -> str | None:
        """Learn from the first rows of its columns in a table, and give their decimal mark."""
        texts = [table.ids(own.unique()) for own in columns if not _is_numeric(own)]
        if not texts or self.is_text:
            self.is_text = bool(self.is_text)
            return "."
        text = pl.concat(texts).alias(columns[0].name)
        if text.cast(pl.Float64, strict=False).count() == (text != "").sum():
            self.is_text = False
            return decimal_mark(table, text)
        text = pl.concat([table.ids(own) for own in columns]).alias(columns[0].name)
        text = text.filter(~text.str.to_lowercase().is_in(_NO_NUMBER))
        self._currency = self._currency or text.str.extract(f"({_SIGN})").drop_nulls().mode().sort().first()  # type: ignore[assignment]
        amounts = text.str.replace(_SIGN, "").str.strip_chars().str.strip_chars_end("% ")
        if self.is_text is None:
            is_number = parse_numbers(amounts, ".").is_not_null() | parse_numbers(amounts, ",").is_not_null()
            are_flags = (is_number | parse_flags(text).is_not_null()).all()
            self.is_text = not are_flags and 2 * is_number.sum() <= len(text)
        return "." if self.is_text else decimal_mark(table, amounts)

    def read(self, table: Table, column: pl.Series, decimal: str | None) -> Floats:
        """NaN where the value is missing or cannot be read."""
        if self.is_text:
            source = f"the column {table.titles.get(column.name, self.name)!r} of {table.name}"
            return per_id(table, column, lambda names: self.codes(names, source))
        if _is_numeric(column):
            return parse_numbers(column, ".").to_numpy()
        numbers = np.full(len(column), np.nan)
        if column.dtype == pl.String and decimal == ".":
            numbers = column.cast(pl.Float64, strict=False).to_numpy(writable=True)
        if (odd := ~np.isfinite(numbers)).any():
            text = table.ids(column.filter(odd))
            distinct = text.unique()
            numbers[odd] = text.replace_strict(distinct, self._numbers(distinct, decimal)).to_numpy()
        return numbers

    def codes(self, names: pl.Series, source: str) -> Floats:
        if BLANK in self.levels.names:
            names = names.replace("", BLANK)
        is_level = ~names.str.to_lowercase().is_in(_NO_LEVEL) | names.is_in(self.levels.names)
        codes = np.full(len(names), np.nan)
        codes[is_level.to_numpy()] = self.levels.codes(names.filter(is_level).to_list(), source)
        codes[codes == UNKNOWN] = np.nan
        return codes

    def complain(self, cells: Cells, slot: str, bad: Bools, decimal: str | None) -> None:
        """Note what is wrong with the `bad` cells, for which `read` gave NaN."""
        if not bad.any():
            return
        text, title = cells.table.ids(cells.frame[slot]), cells.table.titles[slot]
        is_blank = (text == "").to_numpy()
        is_missing = text.str.to_lowercase().is_in(_NO_LEVEL if self.is_text else _NO_NUMBER).to_numpy()
        note(cells, bad & is_blank, f"the {title} is missing")
        cure = " (if it is a level, spell it another way)" if self.is_text else ""
        note(cells, bad & is_missing, f"the {title} is missing: it is {{}}{cure}", text)
        if self.is_text:
            known = self.levels.names
            note(
                cells,
                bad,
                f"the {title} {{}} is not in the model",
                text,
                lambda own: did_you_mean(own, known),
            )
            return
        foreign = text.str.contains(_SIGN) & ~text.str.contains(self._currency or "\0", literal=True)
        note(
            cells,
            bad & foreign.to_numpy(),
            f"the {title} {{}} is not in the currency of the first rows",
            text,
        )
        note(cells, bad, f"the {title} {{}} is not a number{'' if decimal else SEE_DECIMAL}", text)

    def _numbers(self, text: pl.Series, decimal: str | None) -> pl.Series:
        amounts = text.str.replace(self._currency, "", literal=True) if self._currency else text
        numbers = parse_numbers(amounts.str.strip_chars().str.strip_chars_end("% "), decimal)
        numbers /= 1 + 99 * text.str.ends_with("%").cast(pl.Int64)
        return numbers.fill_null(parse_flags(text).cast(pl.Float64))


def _is_numeric(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype == pl.Boolean


def note(
    cells: Cells,
    bad: Bools,
    problem: str,
    text: pl.Series | None = None,
    hint: Callable[[str], str] | None = None,
) -> None:
    """Give the `bad` rows a flaw, unless they have one. `{}` stands for the row's `text`."""
    if not bad.any():
        return
    flaw = pl.lit(problem)
    if text is not None:
        before, _, after = problem.rpartition("{}")
        flaw = f"{before}'" + pl.lit(text.str.head(60)) + f"'{after}"
        if hint:
            hints = {own: hint(own) for own in text.filter(bad).unique(maintain_order=True).head(_HINTS)}
            flaw += pl.lit(text.replace_strict(hints, default=""))
    cells.flaws.append(pl.when(pl.Series(bad)).then(flaw))
