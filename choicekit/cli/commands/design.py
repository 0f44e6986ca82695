"""`choicekit design`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.flags import LogFlags, Seed, all_ids, in_panel
from choicekit.cli.runner import Shell, subcommand

_SHOP = "What the shop allows"


@subcommand(LogFlags)
def design(
    shell: Shell,
    items: Annotated[str | None, typer.Option(metavar="FILE", help="A table with an item column.")] = None,
    n_items: Annotated[int | None, typer.Option(metavar="N", help="Or this many numbered items.")] = None,
    method: Annotated[
        choices.DesignMethod,
        typer.Option(
            help="The paper's code design; that and twice as many arms, for prediction; or a baseline."
        ),
    ] = "code",
    base: Annotated[
        int | None, typer.Option(metavar="B", help="code: an arm hides 1/B of the items; 2 by default.")
    ] = None,
    encoding: Annotated[
        choices.Encoding | None,
        typer.Option(help="code: random codes that give equal arms (the default), or counting order."),
    ] = None,
    arms: Annotated[int | None, typer.Option(metavar="N", help="random: arms besides the control.")] = None,
    size: Annotated[
        str | None, typer.Option(metavar="K|LOW-HIGH", help="random: items in an arm; half by default.")
    ] = None,
    no_control: Annotated[bool, typer.Option("--no-control", help="Leave out the full assortment.")] = False,
    check: Annotated[
        str | None, typer.Option(metavar="FILE", help="Score this design instead, as metric,value.")
    ] = None,
    follow_up: Annotated[
        list[str] | None,
        typer.Option(metavar="LOG", help="Propose a few extra arms for what this log leaves in doubt."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="With --follow-up: aim at this model's doubts about diversions."),
    ] = None,
    keep: Annotated[
        list[str] | None, in_panel(_SHOP, "--keep", "A,B", "Items that every arm must offer.")
    ] = None,
    max_hidden: Annotated[
        int | None, in_panel(_SHOP, "--max-hidden", "N", "The most items that an arm may hide.")
    ] = None,
    max_arms: Annotated[
        int | None, in_panel(_SHOP, "--max-arms", "N", "The most arms, the control included.")
    ] = None,
    control_share: Annotated[
        float | None,
        in_panel(_SHOP, "--control-share", "SHARE", "The control's part of the traffic, such as 0.5."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Choose the assortments to show: about 2 log2(n) arms and a control.

    Example: choicekit design --items items.csv --seed 1 -o design.csv
    """
    shell.run(
        api.design,
        items,
        n_items=n_items,
        method=method,
        base=base,
        encoding=encoding,
        arms=arms,
        size=size,
        no_control=no_control,
        keep=all_ids(keep),
        max_hidden=max_hidden,
        max_arms=max_arms,
        control_share=control_share,
        check=check,
        follow_up=follow_up,
        model=model,
        seed=seed,
    )
