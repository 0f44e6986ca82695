"""The arguments that several commands share, and the checks that every argument passes."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from numbers import Integral, Real
from typing import Any, Literal, Protocol, TypedDict

import polars as pl

from choicekit.api import choices
from choicekit.errors import InputError, argument, did_you_mean
from choicekit.tables.ids import tidy_id


class ArrowStream(Protocol):
    """A table of pandas, pyarrow, DuckDB or any other library that exports Arrow data."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


FilePath = str | os.PathLike[str]
Data = FilePath | pl.DataFrame | pl.LazyFrame | ArrowStream
Logs = Data | Sequence[Data]
Ids = Sequence[str]
IdGroups = Ids | Sequence[Ids]


class FileArguments(TypedDict, total=False):
    """
    output : path, optional
        Also write the result to this file, whole or not at all.
    format : {'csv', 'parquet'}, optional
        The format of `output`, if not that of its extension.
    column : dict, optional
        Your names for the columns of any input, as in ``{"choice": "sku"}``.
    charset : str, optional
        The encoding of the files that are not Unicode.
    decimal : {'point', 'comma'}, optional
        The decimal mark, where a text such as 1,234 is ambiguous.
    raw_text : bool
        Neither add nor remove the apostrophe that keeps an id in a CSV file from being a formula.
    """

    output: FilePath | None
    format: choices.Format | None
    column: Mapping[str, str] | None
    charset: str | None
    decimal: choices.Decimal | None
    raw_text: bool


class LogArguments(FileArguments, total=False):
    """
    design : path or table, optional
        What each arm offered, as `arm,item`. A log that names only its arms needs it.
    shape : {'arm', 'offered', 'wide', 'long'}, optional
        The shape of the log, where its columns leave a doubt.
    available : dict, optional
        The item that each 0/1 column of a wide log stands for, in order.
    first_position : {0, 1}, optional
        Whether the choices of a wide log count its items from 0 or from 1.
    outside_label : str, optional
        Another spelling of choosing nothing, such as ``"NULL"``.
    no_outside : bool
        Drop the customers who chose nothing.
    control : str, optional
        The control arm, if it is not the arm that offers every item.
    on_invalid : {'error', 'drop'}
        Stop at invalid rows, or drop them with a warning.
    rejects : path, optional
        Write the invalid rows to this file, with the reasons.
    since, until : str, date or datetime, optional
        Keep the rows from `since` on; and to the end of the date `until`, or before that time.
    date_order : {'day-first', 'month-first'}, optional
        How to read a date such as 01/02/2024.
    """

    design: Data | None
    shape: choices.Shape | None
    available: Mapping[str, str] | None
    first_position: Literal[0, 1] | None
    outside_label: str | None
    no_outside: bool
    control: str | None
    on_invalid: choices.OnInvalid
    rejects: FilePath | None
    since: str | date | None
    until: str | date | None
    date_order: choices.DateOrder | None


# The other shared arguments default to None.
DEFAULTS = {"raw_text": False, "no_outside": False, "on_invalid": "error"}


def log_arguments_given(options: Mapping[str, object]) -> list[str]:
    """The names of the arguments for reading a log that are not at their defaults."""
    return [
        name
        for name, value in options.items()
        if name not in FileArguments.__annotations__
        and value is not None
        and not (name in DEFAULTS and value == DEFAULTS[name])
    ]


def check_value(name: str, value: object, annotation: Any) -> None:
    """Refuse a value that is not among the argument's choices, or is outside its bounds."""
    if value is None:
        return
    if allowed := choices.choices_in(annotation):
        for one in value if isinstance(value, list | tuple | set) else [value]:
            if one not in allowed:
                names = [str(choice) for choice in allowed]
                hint = did_you_mean(one, names) if isinstance(one, str) and one not in names else ""
                raise InputError(f"{argument(name)} must be one of {', '.join(names)}, not {one!r}{hint}.")
    if name in choices.BOUNDS and isinstance(value, Real | str):
        low, high = choices.BOUNDS[name]
        if not isinstance(value, Integral) or not low <= int(value) <= (high or int(value)):
            span = f"from {low} up" if high is None else f"from {low} to {high:,}"
            raise InputError(f"{argument(name)} must be a whole number {span}, not {value!r}.")


def one_or_more(names: str | Iterable[str] | None) -> list[str]:
    """For a flag that may be repeated, and whose values are our own words."""
    return [names] if isinstance(names, str) else list(names or ())


def id_list(names: Iterable[object] | None) -> list[str]:
    """Ids as a table would give them: tidied, each once, and none empty."""
    if isinstance(names, str):
        raise TypeError(f"expected a list of items, not the single text {names!r}")
    tidied = (tidy_id(str(name)) for name in (() if names is None else names))
    return list(dict.fromkeys(filter(None, tidied)))


def id_groups(groups: Iterable[Any] | None) -> list[list[str]]:
    """Several lists of ids. A flat list is one group."""
    if isinstance(groups, str):
        raise TypeError(f"expected a list of items, not the single text {groups!r}")
    members = [] if groups is None else list(groups)
    if members and all(isinstance(member, str) or not isinstance(member, Iterable) for member in members):
        members = [members]
    return [id_list(member) for member in members]
