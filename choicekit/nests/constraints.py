"""What the user already knows: items that share a nest, and items that do not."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Ints
from choicekit.errors import InputError, argument, spelled
from choicekit.names import positions

Groups = Sequence[Sequence[str]]


@dataclass(frozen=True, eq=False)
class Constraints:
    """Must-link and cannot-link constraints. A *unit* is a group of items that must share a nest, often just one."""

    unit: Ints  # (items,): the same number for items that must stay together
    cannot_link: Ints  # (pairs, 2): items that must stay apart

    @classmethod
    def from_names(cls, items: Sequence[str], together: Groups, apart: Groups) -> "Constraints":
        """From groups of names. Overlapping `together` groups become one unit, and `apart` holds for every pair."""

        def numbers(group: Sequence[str], name: str) -> list[int]:
            if isinstance(group, str) or len(set(group)) < 2:
                example = spelled(python=f"{name}=[['tea', 'coffee']]", shell=f"{argument(name)} tea,coffee")
                raise InputError(f"{argument(name)} takes two or more items, as in {example}; not {group!r}.")
            return positions(dict.fromkeys(group), items, source=argument(name), owner="the log")

        unit = np.arange(len(items))
        for group in together:
            joined = unit[numbers(group, "together")]
            unit[np.isin(unit, joined)] = joined.min()
        pairs = [pair for group in apart for pair in itertools.combinations(numbers(group, "apart"), 2)]
        for first, second in pairs:
            if unit[first] == unit[second]:
                raise InputError(
                    f"{items[first]!r} and {items[second]!r} are set apart, but {argument('together')} joins them. "
                    "Drop one."
                )
        return cls(unit, np.array(pairs, dtype=np.int64).reshape(-1, 2))
