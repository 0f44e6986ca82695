"""`choicekit simulate`"""

import os
from typing import Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import Seed
from choicekit.cli.workspace import Workspace
from choicekit.errors import InputError, did_you_mean, plural, warn
from choicekit.names import DEFAULT_SEED


def simulate(
    workspace: Workspace,
    console: Console,
    design: Annotated[
        str, typer.Option(metavar="FILE", help="The arms; customers follow its traffic, if any.")
    ],
    customers: Annotated[int, typer.Option(min=1, metavar="N", help="The total over all arms.")],
    truth: Annotated[
        str,
        typer.Option(
            metavar="KIND|FILE",
            help="A model file, a rankings table, or a kind to draw: nested, mnl, nested-tree, markov, exponomial, "
            "latent-class or ranked-list.",
        ),
    ] = "nested",
    depth: Annotated[
        int | None,
        typer.Option(min=2, max=20, metavar="D", help="Draw nests in nests: a tree of this depth."),
    ] = None,
    save_truth: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the truth as a model file.")
    ] = None,
    no_outside: Annotated[bool, typer.Option("--no-outside", help="Every customer chooses an item.")] = False,
    aggregate: Annotated[
        bool, typer.Option("--aggregate", help="Write counts, not a row per customer.")
    ] = False,
    shape: Annotated[
        Literal["arm", "offered"] | None,
        typer.Option(help="A row names its arm (the default), or lists its items."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make the log that a design would give if customers followed a known model.

    Example: choicekit simulate --design design.csv --customers 90000 --save-truth truth.json -o log.parquet
    """
    import numpy as np

    from choicekit.simulation import DRAWN_KINDS, draw_truth, simulate_counts
    from choicekit.tables.results.counts import counts_frames
    from choicekit.tables.results.models import customer_frames

    if aggregate and shape:
        raise InputError("--aggregate writes the long shape, so it takes no --shape.")
    if depth is not None and truth not in ("nested", "nested-tree"):
        raise InputError(f"--depth is for --truth nested or nested-tree, not {truth}.")
    arms = workspace.design(design)
    if truth in DRAWN_KINDS:
        model = draw_truth(truth, arms.items, not no_outside, seed, depth)
    elif truth.replace("-", "").isalpha() and not os.path.exists(truth):
        hint = did_you_mean(truth, DRAWN_KINDS)
        raise InputError(f"--truth {truth} is neither a file nor one of {', '.join(DRAWN_KINDS)}{hint}.")
    else:
        model = workspace.truth(truth)
    rng = np.random.default_rng(seed)
    counts = simulate_counts(model, arms, customers, rng, not no_outside)
    if save_truth is not None:
        workspace.write_model(model, save_truth)
    workspace.write_table(
        counts_frames(counts) if aggregate else customer_frames(counts, rng, shape or "arm")
    )

    console.describe(counts, f"Simulated, from a {model.kind} truth,")
    if idle := int((counts.customers == 0).sum()):
        warn(f"{plural(idle, 'arm')} got no customers.")
