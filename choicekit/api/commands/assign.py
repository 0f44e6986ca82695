"""`assign`: put users into arms."""

from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api.arguments import FileArguments
from choicekit.api.command import command
from choicekit.api.frames import Data
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, plural
from choicekit.tables.assignment import assignment_frames


@command
def assign(
    workspace: Workspace, users: Data, *, design: Data, salt: str, **options: Unpack[FileArguments]
) -> pl.DataFrame:
    """Put users into arms, by a hash that an app or a warehouse can compute too.

    The arm follows from the SHA-256 of ``salt:user`` alone, in every release.

    Parameters
    ----------
    users : path or table
        Any table with a `user` column.
    design : path or table
        The arms, as `arm,item`, and optionally their `traffic`.
    salt : str
        The name of the experiment. A new one reshuffles the users.

    Returns
    -------
    polars.DataFrame
        `user,arm`, in the order of the users. The detail `allocation` has each arm's `users`, their `share`, and the
        `traffic` that the design gives it.

    Examples
    --------
    >>> arms = choicekit.assign(pl.DataFrame({"user": ["u1", "u2"]}), design="design.csv", salt="spring")
    """
    if (
        not isinstance(salt, str)
        or not salt.strip()
        or any("\ud800" <= letter <= "\udfff" for letter in salt)
    ):
        raise InputError(
            f"{argument('salt')} is empty or not Unicode text. "
            f"Name the experiment, as in {argument('salt', 'spring-drinks')}."
        )
    arms, summary = workspace.design(design), workspace.summary
    totals = np.zeros(len(arms.arms), dtype=np.int64)
    frames = assignment_frames(workspace.table(users, "the users table", ["user"]), arms, salt, totals)
    table = workspace.deliver_table(frames)
    if next(frames, None) is not None:
        summary.say("Stopped before the last user, as the reader of the output has left.")
        return table
    summary.say(
        f"Assigned {plural(int(totals.sum()), 'user')} to {plural(len(np.flatnonzero(totals)), 'arm')}."
    )
    allocation = {"arm": arms.arms, "users": totals, "share": totals / totals.sum(), "traffic": arms.shares}
    summary.table("allocation", pl.DataFrame(allocation), {"users": ",", "share": ".2%", "traffic": ".2%"})
    return table
