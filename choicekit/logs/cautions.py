"""Warnings of what may have been misread in a log that is valid."""

from collections.abc import Sequence

from choicekit.counts import Counts
from choicekit.errors import argument, name_some, percent, plural, warn
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes.base import Layout, outside_label
from choicekit.tables import placeholders

_MANY_GUESTS = 0.1


def about_reading(counts: Counts, layouts: Sequence[tuple[str, Layout]], options: LogOptions) -> None:
    """`layouts` has each table's name beside its layout."""
    where = name_some((name for name, _ in layouts), 3)
    about_placeholders(counts.items, options)
    for first, copy in counts.copies[:3]:
        more = f", as do {plural(len(counts.copies) - 3, 'more file')}" * (len(counts.copies) > 3)
        warn(
            f"{copy} holds the same rows as {first}{more}, so they count twice. If it is a copy, leave it out."
        )
    if (served := counts.served) is not None and served.strayed.any():
        arm = int(served.strayed.argmax())
        warn(
            f"{where}: {plural(served.strayed.sum(), 'customer')}, such as {served.strayed[arm]:,.0f} of "
            f"{counts.arms[arm]!r}, did not see what the design gives their arm. They count for what they saw."
        )
    about_weights(layouts)
    if counts.design_effect != 1 and sum(
        "design_effect" in own.slots and "bucket_counts" not in own.slots for _, own in layouts
    ) > (counts.buckets is None):
        warn(
            "some of these count files allow for repeat customers within the file, but not for those who are in "
            "several, so intervals may be too narrow. To allow for both, count the logs again."
        )
    guests = {user: share for _, own in layouts for user, share in own.guests.items() if share > _MANY_GUESTS}
    for user, share in guests.items():
        warn(
            f"{where}: the user {user!r}, in {percent(share)} of the first rows, is taken for no user. Each of those "
            "choices counts as that of a new customer."
        )


def about_placeholders(items: Sequence[str], options: LogOptions) -> None:
    suspects = [item for item in items if item.lower() in placeholders.NO_ITEM]
    if suspects and not options.design:
        were = (
            "was read as an item. If it means"
            if len(suspects) == 1
            else "were read as items. For those that mean"
        )
        cure = outside_label(*options.outside_labels, *suspects)
        warn(f"{name_some(map(repr, suspects))} {were} choosing nothing, add {cure}.")


def about_weights(layouts: Sequence[tuple[str, Layout]]) -> None:
    if weighted := [(name, layout) for name, layout in layouts if layout.looks_weighted]:
        cure = (
            "If they are shares or weighted totals, scale them to the number of people who were asked."
            if weighted[0][1].shape.lists_unchosen
            else f"If it is a survey's weight, add {argument('column', {'sampling_weight': 'count'})}."
        )
        warn(
            f"{name_some((name for name, _ in weighted), 3)}: 'count' is taken as a number of customers, and sets how "
            f"sure the answers are. {cure} If it is right, say so with {argument('column', {'count': 'count'})}."
        )
