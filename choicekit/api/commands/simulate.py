"""`simulate`: the log that a design would give under a known model."""

import os
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api import doubts
from choicekit.api.arguments import FileArguments
from choicekit.api.choices import SimulatedShape
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, did_you_mean, plural, warn
from choicekit.models.base import Model
from choicekit.names import DEFAULT_SEED
from choicekit.simulation import DRAWN_KINDS, draw_truth, simulate_counts
from choicekit.tables.results.counts import counts_frames
from choicekit.tables.results.models import customer_frames


@command
def simulate(
    workspace: Workspace,
    design: Data,
    truth: Model | Data = "nested",
    customers: int | None = None,
    *,
    depth: int | None = None,
    save_truth: FilePath | None = None,
    no_outside: bool = False,
    aggregate: bool = False,
    shape: SimulatedShape | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Make the log that a design would give if its customers followed a known model.

    Parameters
    ----------
    design : path or table
        The arms, as `arm,item`. Customers follow its `traffic`, if it has that column.
    truth : Model, path, table or str
        A model, a table of rankings, or a kind of model to draw: nested, mnl, nested-tree, markov, exponomial,
        latent-class or ranked-list.
    customers : int
        The total over all the arms. It must be given.
    depth : int, optional
        Draw nests in nests: a tree of this depth.
    save_truth : path, optional
        Also write the truth as a model file.
    no_outside : bool
        Every customer chooses an item.
    aggregate : bool
        Give counts, and not a row for each customer.
    shape : {'arm', 'offered'}, optional
        Whether a row names its arm, which is the default, or lists its items.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    polars.DataFrame
        `arm,choice` or `offered,choice`, or with `aggregate` `arm,item,count`. The detail `truth` is the model.

    Examples
    --------
    >>> log = choicekit.simulate("design.csv", "rankings.csv", 45_000, seed=1)
    """
    if customers is None:
        raise TypeError("simulate() needs the number of customers")
    if aggregate and shape:
        raise InputError(
            f"{argument('aggregate')} writes the long shape, so it takes no {argument('shape')}."
        )
    kind = truth if isinstance(truth, str) else None
    if depth is not None and kind not in ("nested", "nested-tree"):
        raise InputError(
            f"{argument('depth')} is for {argument('truth', 'nested')} or nested-tree, "
            f"not {source_name(truth, 'a truth that is given')}."
        )
    arms = workspace.design(design)
    if kind in DRAWN_KINDS:
        model = draw_truth(kind, arms.items, not no_outside, seed, depth)
    elif kind and kind.replace("-", "").isalpha() and not os.path.exists(kind):
        hint = did_you_mean(kind, DRAWN_KINDS)
        raise InputError(
            f"{argument('truth', kind)} is neither a file nor one of {', '.join(DRAWN_KINDS)}{hint}."
        )
    else:
        model = workspace.truth(truth)
    rng = np.random.default_rng(seed)
    counts = simulate_counts(model, arms, customers, rng, not no_outside)
    if save_truth is not None:
        workspace.write_model(model, save_truth)
    table = workspace.deliver_table(
        counts_frames(counts) if aggregate else customer_frames(counts, rng, shape or "arm")
    )

    workspace.summary.describe(counts, f"Simulated, from a {model.kind} truth,")
    workspace.summary.record(truth=model)
    doubts.about_predictions(model, arms)
    if idle := int((counts.customers == 0).sum()):
        warn(f"{plural(idle, 'arm')} got no customers.")
    return table
