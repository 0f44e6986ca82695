"""Lists of ids in one cell of text: `tea|cola`, or in brackets as JSON, Python, numpy, R and databases write them."""

import ast
import json
import re
import warnings
from contextlib import suppress

import polars as pl

from choicekit.errors import InputError
from choicekit.tables import ids

_QUOTED = r"""(?:np\.\w+\()?(?:"(?:[^"\\]|\\.|"")*"|'(?:[^'\\]|\\.|'')*')\)?"""
_BARE = r"""[^\s,"'|\[\]{}][^,|\[\]{}]*"""
_PARTS = rf"\s*(?:(?:{_QUOTED}|{_BARE})\s*,?\s*)*"
# Names such as `(none)` are common, so a list in round brackets must have quotes, or numbers and a comma.
_LIST = rf"(?s)^(?:\[{_PARTS}\]|\{{{_PARTS}\}}|c?\((?:\s*{_QUOTED}\s*,?)+\s*\)|c?\((?:\s*\d+\s*,)+[\s\d]*\))$"
_SPACED_NUMBERS = r"^[-\d.\s]*$"
_MISSING = {"null", "NULL", "None", "nan"}


def lists_in(text: pl.Series, known: pl.Series | None, source: str) -> pl.Series:
    """A text in brackets is one id if it is `known`, or if it stands among others between bars."""
    lists, cells = ids.split_on(text, "|"), ids.apply(ids.trimmed, text)
    if not (cells.str.tail(1).is_in(["]", "}", ")"])).any():
        return lists
    bracketed = cells.str.contains(_LIST)
    among_others = ids.apply(ids.trimmed, lists.filter(~bracketed).explode().unique())
    bracketed &= ~cells.is_in((among_others if known is None else among_others.append(known)).implode())
    if not bracketed.any():
        return lists
    inner = cells.filter(bracketed).str.replace(r"(?s)^c?.(.*).$", "$1")
    inner = inner.zip_with(~inner.str.contains(_SPACED_NUMBERS), inner.str.replace_all(r"\s+", ","))
    parts = inner.str.extract_all(f"(?s){_QUOTED}|{_BARE}")
    written = parts.explode().drop_nulls().unique()
    names = pl.Series([_unquoted(part.strip(), source) for part in written], dtype=pl.String)
    parsed = parts.list.eval(
        pl.element().replace_strict(written, names, default=None, return_dtype=pl.String)
    )
    places = pl.concat([bracketed.arg_true(), (~bracketed).arg_true()])
    return pl.concat([parsed.list.drop_nulls(), lists.filter(~bracketed)]).gather(places.arg_sort())


def _unquoted(part: str, source: str) -> str | None:
    if re.match(r"\.\.\.($|\s)", part):
        raise InputError(
            f"{source} has a list that was shortened with '...' as it was printed. Export it in full."
        )
    part = wrapped[1] if (wrapped := re.fullmatch(r"(?s)np\.\w+\((.*)\)", part)) else part
    if len(part) < 2 or part[0] not in "'\"" or part[-1] != part[0]:
        return None if part in _MISSING else part
    if "\\" in part:
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, SyntaxError):
            name: str = json.loads(part) if part[0] == '"' else ast.literal_eval(part)
            return name.replace(ids.JOINER, "").encode().decode()
    return part[1:-1].replace(part[0] * 2, part[0])
