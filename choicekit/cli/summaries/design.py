"""The summary of a design: its arms, their sizes, and the pairs it separates."""

import numpy as np

from choicekit.cli.console import Console
from choicekit.counts import full_assortment
from choicekit.designs.base import Design
from choicekit.designs.separation import separated
from choicekit.errors import name_some, plural


def summarise_design(design: Design, console: Console) -> None:
    n_items, control = len(design.items), full_assortment(design.offered)
    sizes = np.delete(design.offered.sum(axis=1), [] if control is None else [control])
    span = f"{sizes.min()} to " * bool(len(sizes) and sizes.min() < sizes.max()) + plural(
        sizes.max(initial=0), "item"
    )
    arms = plural(len(design.arms), "arm")
    parts = (
        f"the control and {len(sizes):,} of {span}" if control is not None else f"no control, each of {span}"
    )
    console.say(f"{arms} for {plural(n_items, 'item')}: {parts}.")
    shown, hidden = np.nonzero(~separated(design.offered))
    if not len(shown):
        console.say("Every ordered pair of items is separated: some arm offers the one and hides the other.")
        return
    pairs = [
        f"{design.items[a]} without {design.items[b]}" for a, b in zip(shown[:3], hidden[:3], strict=True)
    ]
    console.say(
        f"{len(shown):,} of {n_items * (n_items - 1):,} ordered pairs are not separated. For example, no arm "
        f"offers {name_some(pairs)}."
    )
