"""Which stores, days and segments a table of counts must keep apart, for `count` and `boost`."""

from collections.abc import Callable

from choicekit.api.arguments import LogArguments, Logs, one_or_more
from choicekit.api.counting import can_be_read_again, each_log
from choicekit.api.summary import Summary
from choicekit.counts import Counts
from choicekit.errors import silenced
from choicekit.logs.factors import column_of
from choicekit.periods import DAY, uneven
from choicekit.tables.results.periods import split_by


def counts_to_write(
    read: Callable[..., Counts],
    logs: Logs,
    options: LogArguments,
    summary: Summary,
    by_day: bool = False,
    by_bucket: bool = False,
) -> tuple[Counts, Counts | None]:
    """The counts; and the same with the periods that their table needs, or None if its arms are enough.

    `read` takes the options and further fields of `LogOptions`.
    """
    # Splitting users by store and day is slow and seldom needed, so it waits for a second pass if there can be one.
    at_once = bool(one_or_more(options.get("within"))) or not all(map(can_be_read_again, each_log(logs)))
    counts = read(options, by_period_and_bucket=at_once)
    if counts.periods is None or counts.periods.origin != "customers":
        return counts, counts if counts.periods else None
    if (kept := _kept_factors(counts, by_day, summary)) is None:
        return counts, None
    if counts.buckets and kept and not at_once:
        with silenced():
            counts = read(options | {"rejects": None}, by_period_and_bucket=True, only_factors=tuple(kept))
    return counts, split_by(counts, kept, by_bucket)


def _kept_factors(counts: Counts, by_day: bool, summary: Summary) -> list[str] | None:
    """Those that were asked for, and those that pooling would bias. None if the plain table says all there is."""
    periods = counts.periods
    assert periods is not None
    asked = {*(periods.within or ()), *[DAY] * by_day}
    if not asked <= periods.factors.keys():
        return None
    unasked = [name for name in periods.factors if name not in asked and _is_uneven(counts, name)]
    for name in unasked:
        summary.say(
            f"Kept the column {column_of(name)!r}, as the split over the arms differs from {name} to {name}."
        )
    return [*asked, *unasked] if unasked or periods.within or periods.outside_share else None


def _is_uneven(counts: Counts, factor: str) -> bool:
    assert counts.periods is not None
    if not uneven(counts.periods, factor, counts.design_effect):
        return False
    from choicekit.models.dispersion import design_effect  # slow to load, and it can only be larger

    return uneven(counts.periods, factor, design_effect(counts))
