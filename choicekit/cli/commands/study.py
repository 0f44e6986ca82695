"""`choicekit study`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.flags import Jobs, Seed
from choicekit.cli.runner import Shell, subcommand


@subcommand()
def study(
    shell: Shell,
    name: Annotated[choices.StudyName, typer.Argument(help="The experiment to run.")],
    instances: Annotated[
        int | None, typer.Option(metavar="N", help="Random truths to draw; the paper's number by default.")
    ] = None,
    design: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this design. Repeatable.")
    ] = None,
    model: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this model. Repeatable.")
    ] = None,
    figure: Annotated[
        str | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf; by default a .png beside -o.")
    ] = None,
    checkpoint: Annotated[
        str | None, typer.Option(metavar="FILE", help="Keep finished trials here, to add to them later.")
    ] = None,
    jobs: Jobs = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Run a numerical experiment of the paper, to a table with 95% intervals and a figure.

    The first five compare designs, the next two compare ways to find nests, and deployment simulates 72 items over
    21 days. If a run is interrupted, the same command goes on from where it stopped.

    Example: choicekit study nests --instances 20 -o nests.csv
    """
    shell.run(
        api.study,
        name,
        instances=instances,
        design=design,
        model=model,
        figure=figure,
        checkpoint=checkpoint,
        jobs=jobs,
        seed=seed,
    )
