"""What a shop asks of any design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from choicekit.arrays import Bools
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, name_some, plural
from choicekit.names import positions


@dataclass(frozen=True)
class ShopRules:
    """The limits that a shop puts on an experiment. A field is named as its argument."""

    keep: Sequence[str] = ()
    max_hidden: int | None = None
    max_arms: int | None = None  # the control included
    control_share: float | None = None

    def __post_init__(self) -> None:
        if self.control_share is not None and not 0 < self.control_share < 1:
            raise InputError(
                f"{argument('control_share')} must be between 0 and 1, such as 0.5, not {self.control_share:g}."
            )
        if self.max_hidden is not None and self.max_hidden < 1:
            raise InputError(
                f"an experiment must hide something. Give a {argument('max_hidden')} of 1 or more."
            )

    def hideable(self, items: Sequence[str]) -> Bools:
        """(items,): which items an arm may hide."""
        free = np.ones(len(items), dtype=bool)
        free[positions(self.keep, items, source=argument("keep"), owner="the item list")] = False
        if not free.any():
            raise InputError(
                f"{argument('keep')} names every item, so no arm could differ from the control. Leave some out."
            )
        return free

    def arms_besides(self, control: bool) -> int | None:
        """The most arms allowed beside the control, if there is one. None means no limit."""
        if self.max_arms is not None and self.max_arms <= control:
            raise InputError(
                f"{argument('max_arms', self.max_arms)} leaves no arm that hides anything. Raise it."
            )
        return None if self.max_arms is None else self.max_arms - control

    def breaches(self, design: Design) -> list[str]:
        """A phrase for each rule that the design breaks."""
        hidden, found = ~design.offered, []
        if lost := list(compress(design.items, hidden.any(axis=0) & ~self.hideable(design.items))):
            found.append(f"hides {name_some(lost)}, against {argument('keep')}")
        if self.max_hidden is not None and (most := hidden.sum(axis=1).max()) > self.max_hidden:
            found.append(
                f"hides {plural(most, 'item')} in one arm, against {argument('max_hidden', self.max_hidden)}"
            )
        if self.max_arms is not None and len(design.arms) > self.max_arms:
            found.append(
                f"has {plural(len(design.arms), 'arm')}, against {argument('max_arms', self.max_arms)}"
            )
        return found

    def with_traffic(self, design: Design) -> Design:
        """The design with `control_share` for its first arm, and equal shares of the rest for the others."""
        if self.control_share is None:
            return design
        others = len(design.arms) - 1
        # Rounded, so that the file reads 0.025 and not 0.024999999999999994.
        each = float(f"{(1 - self.control_share) / others:.12g}")
        return replace(design, traffic=np.append(self.control_share, np.full(others, each)))
