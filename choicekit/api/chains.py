"""The arguments that say which stores and days a chain has, for `schedule` and `simulate`."""

from datetime import date, timedelta
from numbers import Integral

import polars as pl

from choicekit.api.arguments import Ids, id_texts
from choicekit.api.frames import Data, is_list
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument
from choicekit.names import numbered
from choicekit.tables.schedules import STORE_DAYS, read_stores
from choicekit.tables.table import Table

Stores = Data | Ids | int


def stores_and_days(
    workspace: Workspace, stores: Stores, start: str | date, days: int
) -> tuple[tuple[str, ...], tuple[date, ...]]:
    names = _store_names(workspace, stores)
    STORE_DAYS.check(len(names) * days, f"{argument('stores')} times {argument('days')}")
    try:
        first = date.fromisoformat(start.isoformat()[:10] if isinstance(start, date) else str(start).strip())
        return names, tuple(first + timedelta(days=day) for day in range(days))
    except ValueError:
        raise InputError(f"{argument('start', start)} is not a date. Write it as 2025-03-03.") from None
    except OverflowError:
        raise InputError(f"{argument('days', days)} ends after the year 9999. Take fewer days.") from None


def _store_names(workspace: Workspace, stores: Stores) -> tuple[str, ...]:
    if isinstance(stores, str) and stores.removeprefix("-").isdecimal():
        stores = int(stores)
    if isinstance(stores, int | Integral):
        if stores < 1:
            raise InputError(f"{argument('stores')} must be a table or a number from 1 up, not {stores}.")
        STORE_DAYS.check(stores, argument("stores"))
        return numbered("store", int(stores))
    if is_list(stores):
        listed = pl.DataFrame({"store": id_texts(stores)}, schema={"store": pl.String})
        return read_stores(Table.from_frame(listed, "the list of stores"))
    return read_stores(workspace.table(stores, "the stores table", ["store"]))  # type: ignore[arg-type]
