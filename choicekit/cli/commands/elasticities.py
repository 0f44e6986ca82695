"""`choicekit elasticities`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.cli.attributes import CasesFile
from choicekit.cli.flags import ModelFile
from choicekit.cli.runner import Shell, subcommand
from choicekit.cli.scope import ScopeFlags


@subcommand(ScopeFlags)
def elasticities(
    shell: Shell,
    model: ModelFile,
    cases: CasesFile = None,
    attribute: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that changes; price by default.")
    ] = None,
) -> None:
    """Say by what percentage each item's sales move when one item's price rises by 1%.

    Writes item,changed,elasticity and its 95% interval, for every pair of items.

    Example: choicekit elasticities model.json --cases log.csv --attribute price
    """
    shell.run(api.elasticities, model, cases=cases, attribute=attribute)
