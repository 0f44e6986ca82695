"""From a table of users to their arms, a chunk at a time."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from choicekit.arrays import Ints
from choicekit.designs.assignment import assign_arms
from choicekit.designs.base import Design
from choicekit.errors import warn
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import Rule, require
from choicekit.tables.ids import named
from choicekit.tables.table import Table, no_rows

_USER = pl.col("user")
_ROWS_AT_ONCE = 200_000
_MANGLED = r"^[0-9]+\.0$|^[0-9]\.[0-9]+[eE]\+[0-9]+$"


def assignment_frames(table: Table, design: Design, salt: str, totals: Ints) -> Iterator[pl.DataFrame]:
    """`user,arm` for each row, in order. Adds each arm's users to `totals`."""
    warned = False
    for frame in table.frames():
        rows = frame.select(ROW, user=table.ids(frame[table.slot("user")]))
        require(rows, table.name, [Rule(_USER == "", "the user is empty", _USER)])
        if not warned and len(mangled := rows.filter(_USER.str.contains(_MANGLED))):
            warned = True
            warn(
                f"{table.name}, row {mangled[ROW][0]}: the user {mangled['user'][0]!r} looks like a number that was "
                "reformatted. Ids are hashed as written, so export them as text, as your app has them."
            )
        for part in rows.select(_USER).iter_slices(_ROWS_AT_ONCE):
            arms = assign_arms(part["user"].to_list(), design, salt)
            totals += np.bincount(arms, minlength=len(totals))
            yield part.with_columns(arm=named(arms, design.arms))
    if not totals.any():
        raise no_rows([table.name])
