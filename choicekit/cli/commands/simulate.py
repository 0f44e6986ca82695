"""`choicekit simulate`"""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.attributes import PANEL
from choicekit.cli.flags import FlagGroup, Seed, all_ids, in_panel
from choicekit.cli.runner import Shell, subcommand

_CHAIN = "A chain of stores"


@dataclass(frozen=True)
class ChainFlags(FlagGroup):
    items: Annotated[
        str | None, in_panel(_CHAIN, "--items", "FILE", "The chain's items; a truth file has its own.")
    ] = None
    stores: Annotated[
        str | None,
        in_panel(_CHAIN, "--stores", "FILE|N", "A table with a store column, or a number of stores."),
    ] = None
    days: Annotated[int | None, in_panel(_CHAIN, "--days", "N", "How many days the stores are open.")] = None
    start: Annotated[
        str | None, in_panel(_CHAIN, "--start", "DATE", "The first day; 2025-03-03 by default.")
    ] = None
    schedule: Annotated[
        str | None,
        in_panel(
            _CHAIN,
            "--schedule",
            "FILE",
            "Show these arms of --design, in place of ranges and stock-outs: store,time,arm.",
        ),
    ] = None
    daily_customers: Annotated[
        float | None,
        in_panel(_CHAIN, "--daily-customers", "N", "A store's mean visitors in a day; 150 by default."),
    ] = None
    out_of_stock: Annotated[
        float | None,
        in_panel(
            _CHAIN,
            "--out-of-stock",
            "SHARE",
            "The share of days on which an item is missing; 0.15 by default.",
        ),
    ] = None
    shelf: Annotated[
        float | None,
        in_panel(
            _CHAIN,
            "--shelf",
            "DAYS",
            "Fill each shelf every morning with about so many days of demand, so that it can empty.",
        ),
    ] = None
    shock: Annotated[
        float | None,
        in_panel(_CHAIN, "--shock", "SD", "Vary the log weights of each store-day by this much."),
    ] = None
    store_spread: Annotated[
        float | None,
        in_panel(
            _CHAIN, "--store-spread", "X", "Scale the differences between stores; 1 by default, 0 for none."
        ),
    ] = None
    keep: Annotated[
        list[str] | None,
        in_panel(_CHAIN, "--keep", "A,B", "Items that every store carries, and that never run out."),
    ] = None
    save_stock: Annotated[
        str | None, in_panel(_CHAIN, "--save-stock", "FILE", "Write store,time,item,on_hand.")
    ] = None
    save_visits: Annotated[
        str | None, in_panel(_CHAIN, "--save-visits", "FILE", "Write store,time,visitors.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"keep": all_ids(self.keep) or None}


@subcommand(ChainFlags)
def simulate(
    shell: Shell,
    design: Annotated[
        str | None, typer.Option(metavar="FILE", help="The arms; customers follow its traffic, if any.")
    ] = None,
    customers: Annotated[int | None, typer.Option(metavar="N", help="The total over all arms.")] = None,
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
        typer.Option(
            help="A row names its arm (the default), or lists its items. For a chain, orders writes order lines."
        ),
    ] = None,
    cases: Annotated[
        str | None,
        in_panel(PANEL, "--cases", "FILE", "A log or scenarios, whose customers choose anew by --truth."),
    ] = None,
    price_spread: Annotated[
        float | None,
        in_panel(
            PANEL,
            "--price-spread",
            "SD",
            "Vary each customer's log prices so much; --truth may then be cross-nested or mixed.",
        ),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make the log that a design would give if customers followed a known model, or the sales of a chain.

    A log takes --design and --customers. A chain takes --items, --stores and --days, or --design and --schedule, and
    writes store,time,item,count.

    Example: choicekit simulate --design design.csv --customers 90000 --save-truth truth.json -o log.parquet

    Example: choicekit simulate --items items.csv --stores 20 --days 60 --save-stock stock.csv -o sales.csv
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
        cases=cases,
        price_spread=price_spread,
        seed=seed,
    )
