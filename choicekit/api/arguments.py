"""The arguments that several commands share, and the checks that every argument passes."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, TypedDict, Union, get_args, get_origin

from choicekit.api import choices
from choicekit.api.frames import Data, FilePath, is_list, is_missing, is_path
from choicekit.errors import InputError, argument, did_you_mean
from choicekit.tables.ids import tidy_id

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
        Your names for the columns of any input, as in ``{"choice": "sku"}``. A list of names joins those columns, and
        ``"order.sku"`` is a field of a nested column.
    sheet : str, optional
        The sheet of a workbook to read.
    charset : str, optional
        The encoding of the files that are not Unicode.
    decimal : {'point', 'comma'}, optional
        The decimal mark, where a text such as 1,234 is ambiguous.
    raw_text : bool
        Neither add nor remove the apostrophe that keeps an id in a CSV file from being a formula.
    """

    output: FilePath | None
    format: choices.Format | None
    column: Mapping[str, str | Sequence[str]] | None
    sheet: str | None
    charset: str | None
    decimal: choices.Decimal | None
    raw_text: bool


class LogArguments(FileArguments, total=False):
    """
    design : path or table, optional
        What each arm offered, as `arm,item`. A log that names only its arms needs it.
    stock : path, table, or a list of them, optional
        What was in stock, as `store,time,item` and `on_hand` or `available`. The log is then a table of sales.
    visits : path, table, or a list of them, optional
        Everyone who came, buyers included, as `store,time,visitors`. It goes with a table of sales.
    schedule : path, table, or a list of them, optional
        The arm of `design` that each store showed on each day, as `store,time,arm`. The log is then a table of sales.
    outside_share : float, optional
        The share of customers who buy nothing, for a log of buyers alone.
    within : str or list of str, optional
        Compare assortments only inside each value of these columns, such as ``"store"`` or ``"day"``. ``"none"``
        pools everything.
    shape : {'arm', 'offered', 'wide', 'long', 'sales'}, optional
        The shape of the log, where its columns leave a doubt.
    available : dict, optional
        The item that each 0/1 column of a wide log stands for, in order.
    first_position : {0, 1}, optional
        Whether the choices of a wide log count its items from 0 or from 1.
    all_offered : bool
        Every item was always on offer, in a log that does not say what was.
    outside_label : str or list of str, optional
        Other spellings of choosing nothing, such as ``"NULL"``.
    unchosen : {'error', 'outside'}
        Whether a case with no chosen row is invalid, or chose nothing.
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
    stock: Logs | None
    visits: Logs | None
    schedule: Logs | None
    outside_share: float | None
    within: str | Sequence[str] | None
    shape: choices.Shape | None
    available: Mapping[str, str] | None
    first_position: Literal[0, 1] | None
    all_offered: bool
    outside_label: str | Sequence[str] | None
    unchosen: choices.Unchosen
    no_outside: bool
    control: str | None
    on_invalid: choices.OnInvalid
    rejects: FilePath | None
    since: str | date | None
    until: str | date | None
    date_order: choices.DateOrder | None


# The other shared arguments default to None.
DEFAULTS = {
    "raw_text": False,
    "no_outside": False,
    "on_invalid": "error",
    "all_offered": False,
    "unchosen": "error",
}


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
    """Refuse a value of a plainly wrong type, or one that is not among the argument's choices or within its bounds."""
    kinds = set(get_args(annotation) if get_origin(annotation) in (Union, UnionType) else [annotation])
    if value is None and (kinds & {NoneType, bool} or name == "seed"):  # numpy takes None as a fresh seed
        return
    if allowed := choices.choices_in(annotation):
        several = isinstance(value, list | tuple | set) and any(
            get_origin(kind) is Sequence for kind in kinds
        )
        for one in value if several else [value]:  # type: ignore[attr-defined]
            if one not in allowed:
                names = [str(choice) for choice in allowed]
                hint = did_you_mean(one, names) if isinstance(one, str) and one not in names else ""
                raise InputError(f"{argument(name)} must be one of {', '.join(names)}, not {one!r}{hint}.")
    elif kinds <= {bool, int, float, NoneType} and (value is None or isinstance(value, str)):
        raise TypeError(f"{name} must be {'True or False' if bool in kinds else 'a number'}, not {value!r}")
    elif annotation == FilePath | None and not is_path(value):
        raise TypeError(f"{name} must be the path of a file to write, not {value!r}")
    elif name in choices.BOUNDS and isinstance(value, Real):
        low, high = choices.BOUNDS[name]
        if not isinstance(value, Integral) or not low <= int(value) <= (high or int(value)):
            span = f"from {low} up" if high is None else f"from {low} to {high:,}"
            raise InputError(f"{argument(name)} must be a whole number {span}, not {value!r}.")


def one_or_more(names: str | Iterable[str] | None) -> list[str]:
    """For a flag that may be repeated, and whose values are our own words."""
    return [names] if isinstance(names, str) else list(names or ())


def id_texts(names: Any) -> list[str]:
    """A list of ids as text, with an empty one for None and NaN. Much else can be iterated, and would give nonsense."""
    if isinstance(names, str):
        raise TypeError(f"expected a list of items, not the single text {names!r}")
    if not is_list(names):
        raise TypeError(f"expected a list of items, not a {type(names).__name__}")
    texts = []
    for name in names:
        if isinstance(name, Iterable) and not isinstance(name, str):
            raise TypeError(f"expected the id of an item, not {name!r:.60}")
        texts.append("" if is_missing(name) else str(name))
    return texts


def id_list(names: Ids | None) -> list[str]:
    """Ids as a table would give them: tidied, each once, and none empty."""
    return [] if names is None else list(dict.fromkeys(filter(None, map(tidy_id, id_texts(names)))))


def id_groups(groups: IdGroups | None) -> list[list[str]]:
    """Several lists of ids. A flat list is one group."""
    if not is_list(groups):
        return [] if groups is None else [id_list(groups)]  # type: ignore[arg-type]
    members = list(groups)
    return [id_list(group) for group in (members if all(map(is_list, members)) else [members])]
