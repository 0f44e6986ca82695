"""`choicekit simulate`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.flags import Seed
from choicekit.cli.runner import Shell, subcommand


@subcommand()
def simulate(
    shell: Shell,
    design: Annotated[
        str, typer.Option(metavar="FILE", help="The arms; customers follow its traffic, if any.")
    ],
    customers: Annotated[int, typer.Option(metavar="N", help="The total over all arms.")],
    truth: Annotated[
        str,
        typer.Option(
            metavar="KIND|FILE",
            help="A model file, a rankings table, or a kind to draw: nested, mnl, nested-tree, markov, exponomial, "
            "latent-class or ranked-list.",
        ),
    ] = "nested",
    depth: Annotated[
        int | None, typer.Option(metavar="D", help="Draw nests in nests: a tree of this depth.")
    ] = None,
    save_truth: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the truth as a model file.")
    ] = None,
    no_outside: Annotated[bool, typer.Option("--no-outside", help="Every customer chooses an item.")] = False,
    aggregate: Annotated[
        bool, typer.Option("--aggregate", help="Write counts, not a row per customer.")
    ] = False,
    shape: Annotated[
        choices.SimulatedShape | None,
        typer.Option(help="A row names its arm (the default), or lists its items."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make the log that a design would give if customers followed a known model.

    Example: choicekit simulate --design design.csv --customers 90000 --save-truth truth.json -o log.parquet
    """
    shell.run(
        api.simulate,
        design,
        truth,
        customers,
        depth=depth,
        save_truth=save_truth,
        no_outside=no_outside,
        aggregate=aggregate,
        shape=shape,
        seed=seed,
    )
