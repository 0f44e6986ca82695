"""The summary of a design: its arms, their sizes, and the pairs it separates."""

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from choicekit.api.summary import Summary
from choicekit.counts import full_assortment
from choicekit.designs.base import Design
from choicekit.designs.quality import BlindSpots, blind_spots
from choicekit.errors import command, name_some, plural, warn

if TYPE_CHECKING:
    from choicekit.decisions.follow_up import FollowUp


def summarise_design(design: Design, summary: Summary) -> None:
    n_items, control = len(design.items), full_assortment(design.offered)
    sizes = np.delete(design.offered.sum(axis=1), [] if control is None else [control])
    span = f"{sizes.min()} to " * bool(len(sizes) and sizes.min() < sizes.max()) + plural(
        sizes.max(initial=0), "item"
    )
    arms = plural(len(design.arms), "arm")
    parts = (
        f"the control and {len(sizes):,} of {span}" if control is not None else f"no control, each of {span}"
    )
    summary.say(f"{arms} for {plural(n_items, 'item')}: {parts}.")
    if control is not None and design.traffic is not None:
        summary.say(f"The control gets {design.traffic[control]:.1%} of the customers.")
    spots = blind_spots(design)
    _separation(design, spots, summary)
    _unknowable(design.items, spots)


def _separation(design: Design, spots: BlindSpots, summary: Summary) -> None:
    n_items = len(design.items)
    shown, hidden = np.nonzero(spots.unseparated)
    summary.record(unseparated_pairs=len(shown))
    if not len(shown):
        summary.say("Every ordered pair of items is separated: some arm offers the one and hides the other.")
        return
    pairs = [
        f"{design.items[a]} without {design.items[b]}" for a, b in zip(shown[:3], hidden[:3], strict=True)
    ]
    summary.say(
        f"{len(shown):,} of {n_items * (n_items - 1):,} ordered pairs are not separated. For example, no arm "
        f"offers {name_some(pairs)}. The paper's algorithms need every pair; the likelihood search does not."
    )


def _unknowable(items: tuple[str, ...], spots: BlindSpots) -> None:
    if spots.never_offered.any():
        warn(
            f"no customer is offered {name_some(compress(items, spots.never_offered))}, so that demand stays unknown."
        )
    if spots.never_hidden.any():
        warn(
            f"no arm hides {name_some(compress(items, spots.never_hidden))}. Where those customers would go is never "
            "observed, and can only be inferred from a nest shared with an item that is hidden."
        )
    if spots.twins:
        listed = name_some((f"{{{name_some(items[item] for item in group)}}}" for group in spots.twins), 4)
        warn(
            f"{listed} are always offered together. Whether such items share a nest cannot be known, unless one "
            "shares its nest with another item."
        )


def summarise_scores(scores: dict[str, float], summary: Summary) -> None:
    summary.say(
        f"A customer tells {scores['efficiency']:.0%} as much about a typical pair as in the code design, and "
        f"{scores['weakest_pair_efficiency']:.0%} as much about the weakest pair."
    )
    if not scores["control_share"]:
        warn(
            "no customer is offered every item, so there will be no boost factors. The likelihood search needs none."
        )


def summarise_follow_up(proposal: "FollowUp", summary: Summary) -> None:
    design, doubts = proposal.design, proposal.doubts
    if doubts is None and not design.arms:
        summary.say("The log already has every arm that is allowed. Only more customers can add to it.")
    elif doubts == (0, 0):
        summary.say("Nothing is in doubt, so no more arms are needed.")
    elif not design.arms:
        warn(
            "some pairs are in doubt, but no allowed arm tells about them. "
            f"See what {command('identify_nests')} says of them."
        )
    else:
        aim = (
            "Where customers go is in doubt"
            if doubts is None
            else f"{plural(doubts[0], 'pair')} and {plural(doubts[1], 'item')} in doubt"
        )
        summary.say(f"{aim}. Proposed {plural(len(design.arms), 'arm')}:")
        rows = zip(design.arms, design.offered, strict=True)
        summary.rows(
            ["arm", "hides"], [[arm, name_some(compress(design.items, ~on), 10)] for arm, on in rows]
        )
        then = command("fit", model="auto") if doubts is None else command("identify_nests")
        summary.say(f"Run them, count each stage with its own design, and give both tables to {then}.")
