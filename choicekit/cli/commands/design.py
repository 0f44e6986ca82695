"""`choicekit design`"""

import re
from typing import Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import Seed
from choicekit.cli.workspace import Workspace
from choicekit.errors import InputError
from choicekit.names import DEFAULT_SEED, numbered


def design(
    workspace: Workspace,
    console: Console,
    items: Annotated[str | None, typer.Option(metavar="FILE", help="A table with an item column.")] = None,
    n_items: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Or this many numbered items.")
    ] = None,
    method: Annotated[
        Literal["code", "random", "leave-one-out", "incremental", "pairs-triples"],
        typer.Option(help="The paper's code design, or a baseline."),
    ] = "code",
    base: Annotated[
        int | None,
        typer.Option(min=2, metavar="B", help="code: an arm hides 1/B of the items; 2 by default."),
    ] = None,
    encoding: Annotated[
        Literal["balanced", "simple"] | None,
        typer.Option(help="code: random codes that give equal arms (the default), or counting order."),
    ] = None,
    arms: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="random: arms besides the control.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="K|LOW-HIGH", help="random: items in an arm; half by default.")
    ] = None,
    no_control: Annotated[bool, typer.Option("--no-control", help="Leave out the full assortment.")] = False,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Choose the assortments to show: about 2 log2(n) arms and a control.

    Example: choicekit design --items items.csv --seed 1 -o design.csv
    """
    from choicekit import limits
    from choicekit.cli.summaries.design import summarise_design
    from choicekit.designs.methods import DesignSettings, make_design
    from choicekit.tables.inputs import design_frame

    if items is not None and n_items is None:
        names = workspace.items(items).names
    elif items is None and n_items is not None:
        limits.ITEMS.check(n_items, "--n-items")
        names = numbered("item", n_items)
    else:
        raise InputError("give either --items FILE or --n-items N.")
    settings = DesignSettings(
        seed, base, encoding, arms, None if size is None else _sizes(size), not no_control
    )
    result = make_design(names, method, settings)
    workspace.write_table(design_frame(result))
    summarise_design(result, console)


def _sizes(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*([0-9]{1,9})\s*(?:(?:-|:|\.\.)\s*([0-9]{1,9})\s*)?", text)):
        raise InputError(f"--size takes a number or a range, such as 8 or 3-6, not {text!r}.")
    return int(match[1]), int(match[2] or match[1])
