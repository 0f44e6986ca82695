"""Describe each nest by the features that its items share, as Section 7.2 of the paper does for its contests."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from choicekit.arrays import Floats, Ints, divide, groups
from choicekit.models.nested import nest_names
from choicekit.nests.features import Features, is_numeric
from choicekit.nests.partition import Partition, TreePartition

_MOST_TRAITS = 3
_MOST_FEATURES_FOR_RATIOS = 20
# A range of numbers is a trait if it holds at most this part of the other items.
_MOST_OTHERS = 0.25


@dataclass(frozen=True)
class Trait:
    """A value, or a range of values, that all items of a nest have for one feature or for the ratio of two."""

    feature: str  # a column, or `winners / entrants`
    value: str  # `tea`, `0.5` or `2 to 3.5`
    others: int  # items outside the nest that have it too
    chance: float  # that as many items drawn at random are as close on this one feature

    def __str__(self) -> str:
        return f"{self.feature} {self.value}" + (f" (and {self.others} more)" if self.others else "")


def describe_nests(found: Partition, features: Features) -> dict[str, str]:
    """A line of traits for each nest whose items share anything, by the nest's name."""
    if isinstance(found, TreePartition):
        nests = sorted(zip(found.model.tree.names, found.model.tree.members.values(), strict=True))
    else:
        nests = list(zip(nest_names(found.labels), groups(found.labels), strict=True))
    described = {name: "; ".join(map(str, describe_nest(members, features))) for name, members in nests}
    return {name: text for name, text in described.items() if text}


def describe_nest(members: Ints, features: Features) -> list[Trait]:
    """Up to three traits of the items `members`, beginning with those that random items would least often share.

    A ratio is given only if it holds fewer other items than both of its parts do.
    """
    if len(members) < 2:
        return []
    plain = {name: _trait(name, values, members) for name, values in features.items()}
    traits = [trait for trait in plain.values() if trait]
    numeric = [name for name, values in features.items() if is_numeric(values) and not (values < 0).any()]
    for pair in itertools.combinations(numeric[:_MOST_FEATURES_FOR_RATIOS], 2):
        name, values = _ratio(*pair, features)
        ratio = _trait(name, values, members)
        if ratio and all(ratio.others < part.others for part in map(plain.get, pair) if part):
            traits.append(ratio)
    return sorted(traits, key=lambda trait: trait.chance)[:_MOST_TRAITS]


def _ratio(first: str, second: str, features: Features) -> tuple[str, Floats]:
    """The name and values of the smaller feature over the larger, as rates are written, unless that divides by zero."""
    top, bottom = sorted(
        [first, second], key=lambda n: (not (features[n] == 0).any(), np.nansum(features[n]))
    )
    ratios = divide(features[top], features[bottom], np.nan)
    # Equal ratios of different numbers must be equal floats.
    return f"{top} / {bottom}", ratios.astype(np.float32).astype(float)


def _trait(name: str, values: NDArray[Any], members: Ints) -> Trait | None:
    """The members' trait in one feature of (items,) values, or None if it does not set them apart from the rest."""
    own, size = values[members], len(members)
    if not is_numeric(values):
        alike = int((values == own[0]).sum())
        if not own[0] or (own != own[0]).any() or alike == len(values):
            return None
        kinds = np.unique(values, return_counts=True)[1].tolist()
        ways = sum(math.comb(count, size) for count in kinds if count <= alike)
        return Trait(name, str(own[0]), alike - size, ways / math.comb(len(values), size))
    if not np.isfinite(own).all():
        return None
    known, span = int(np.isfinite(values).sum()), int(((own.min() <= values) & (values <= own.max())).sum())
    if span == known or span - size > _MOST_OTHERS * (known - size):
        return None
    # The sets of this size whose ranks lie within `span` of each other.
    ways = (known - span) * math.comb(span - 1, size - 1) + math.comb(span, size)
    ends = dict.fromkeys(_short(float(end)) for end in (own.min(), own.max()))
    return Trait(name, " to ".join(ends), span - size, ways / math.comb(known, size))


def _short(number: float) -> str:
    return np.format_float_positional(number, 3, fractional=abs(number) >= 1, trim="-")
