"""`choicekit assign`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.cli.runner import Shell, subcommand


@subcommand()
def assign(
    shell: Shell,
    users: Annotated[
        str, typer.Argument(metavar="USERS", help="A table with a user column, or - for stdin.")
    ],
    design: Annotated[str, typer.Option(metavar="FILE", help="The arms, and optionally their traffic.")],
    salt: Annotated[
        str, typer.Option(metavar="TEXT", help="The experiment's name. A new one reshuffles users.")
    ],
) -> None:
    """Put users into arms, by a hash that an app or a warehouse can compute too.

    Writes user,arm. The arm follows from the SHA-256 of salt:user alone, in every release.

    Example: choicekit assign users.csv --design design.csv --salt spring-drinks -o arms.csv
    """
    shell.run(api.assign, users, design=design, salt=salt)
