"""`choicekit assign`"""

from typing import Annotated

import typer

from choicekit.cli.console import Console
from choicekit.cli.workspace import Workspace
from choicekit.errors import InputError, plural


def assign(
    users: Annotated[
        str, typer.Argument(metavar="USERS", help="A table with a user column, or - for stdin.")
    ],
    workspace: Workspace,
    console: Console,
    design: Annotated[str, typer.Option(metavar="FILE", help="The arms, and optionally their traffic.")],
    salt: Annotated[
        str, typer.Option(metavar="TEXT", help="The experiment's name. A new one reshuffles users.")
    ],
) -> None:
    """Put users into arms, by a hash that an app or a warehouse can compute too.

    Writes user,arm. The arm follows from the SHA-256 of salt:user alone, in every release.

    Example: choicekit assign users.csv --design design.csv --salt spring-menu -o arms.csv
    """
    import numpy as np

    from choicekit.tables.assignment import assignment_frames

    if not salt.strip() or any("\ud800" <= letter <= "\udfff" for letter in salt):
        raise InputError(
            "--salt is empty or not Unicode text. Name the experiment, as in --salt spring-menu."
        )
    arms = workspace.design(design)
    totals = np.zeros(len(arms.arms), dtype=np.int64)
    workspace.write_table(assignment_frames(workspace.table(users, ["user"]), arms, salt, totals))
    console.say(f"Assigned {plural(int(totals.sum()), 'user')} to {plural(len(totals.nonzero()[0]), 'arm')}.")
    rows = zip(arms.arms, totals, arms.shares, strict=True)
    console.table(
        ["arm", "users", "share", "traffic"],
        [[arm, f"{total:,}", f"{total / totals.sum():.2%}", f"{share:.2%}"] for arm, total, share in rows],
    )
