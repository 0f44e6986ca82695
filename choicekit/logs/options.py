"""What the user may say about a log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from choicekit.designs.base import Design
from choicekit.errors import InputError, argument
from choicekit.names import OUTSIDE
from choicekit.tables.times import parse_bound


@dataclass(frozen=True)
class LogOptions:
    """The fields up to `date_order` are the arguments of like names, which every command with a log takes."""

    design: Design | None = None
    stock: bool = False  # whether that table was given; executors need no more
    visits: bool = False
    schedule: bool = False
    outside_share: float | None = None
    within: tuple[str, ...] | None = None  # the names of factors
    shape: str | None = None
    available: Mapping[str, str] = field(default_factory=dict)  # column to item, in the order of positions
    first_position: int | None = None
    all_offered: bool = False
    outside_labels: tuple[str, ...] = ()  # tidied
    unchosen: str = "error"
    no_outside: bool = False
    control: str | None = None
    on_invalid: str = "error"
    since: str | None = None
    until: str | None = None
    date_order: str | None = None
    by_day: bool = False  # fill `Counts.days`, if the log has times
    by_day_and_bucket: bool = False  # split `Counts.days` further, labelled like `2024-03-31 07`
    by_period_and_bucket: bool = False  # fill `Counts.period_buckets`, if the log has periods and users
    only_factors: tuple[str, ...] | None = None  # keep these however large they are, and no others
    by_hour: bool = False  # note at which hours of the day sales are made
    by_user: bool = False  # fill `Counts.users`, if the log names them
    name_control: bool = True  # call a nameless full assortment `control`; counts that must add may not

    def __post_init__(self) -> None:
        if self.design and (both := set(self.outside_names) & set(self.design.items)):
            label = f"{argument('outside_label')} {min(both)!r}"
            raise InputError(f"{label} is an item of the design. Remove it there.")
        if self.schedule and not self.design:
            raise InputError(
                f"{argument('schedule')} names arms, but not what they offered. "
                f"Add {argument('design', metavar='FILE')}."
            )
        if (share := self.outside_share) is not None:
            if not 0 < share < 1:
                raise InputError(
                    f"{argument('outside_share')} must be above 0 and below 1, such as 0.7, not {share:g}."
                )
            if other := "visits" if self.visits else "no_outside" if self.no_outside else None:
                raise InputError(
                    f"{argument('outside_share')} and {argument(other)} both say how many bought nothing. Keep one."
                )
        start, end = self.period
        if start and end and start >= end:
            since, until = f"{argument('since')} {self.since}", f"{argument('until')} {self.until}"
            raise InputError(f"{since} is not before {until}. Swap them.")

    @property
    def outside_names(self) -> list[str]:
        """The ways in which a log may say that nothing was chosen."""
        return ["", OUTSIDE, *self.outside_labels]

    @cached_property
    def period(self) -> tuple[datetime | None, datetime | None]:
        """From the first moment up to, but without, the second."""
        return (
            None if self.since is None else parse_bound(self.since, argument("since"), self.date_order),
            None
            if self.until is None
            else parse_bound(self.until, argument("until"), self.date_order, end=True),
        )
