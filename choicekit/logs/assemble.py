"""From the totals of a log to the arrays of `Counts`. Nothing here depends on the order of the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Bools, Ints
from choicekit.counts import Breakdown, Counts, Served, full_assortment
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, did_you_mean, name_some, warn
from choicekit.logs.assortments import (
    CONTENT_NAME,
    Assortments,
    assortments_of,
    design_aliases,
    named_assortments,
)
from choicekit.logs.clusters import with_random_buckets
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import WEIGHT
from choicekit.names import CONTROL, natural_sorted
from choicekit.tables import ids

_name, _option = pl.col("name"), pl.col("option")
_WEIGHT = (pl.col("count").sum() + pl.col("fine").sum()).alias("weight")


def assemble(
    cells: pl.DataFrame, finer: pl.DataFrame, listed: Assortments, options: LogOptions, sources: Sequence[str]
) -> tuple[Counts, pl.DataFrame]:
    """`cells` has `name`, `option`, `day`, `bucket`, the totals, and `source` for a table of totals.

    `finer` has the same choices, split by factors. It is given back with the numbers of its `arm` and `option`.
    """
    where, own = name_some(sources, 3), [*cells.columns, "arm"]
    cells = pl.concat([cells.with_columns(is_finer=False), finer.with_columns(is_finer=True)], how="diagonal")
    if options.design:
        cells, items = _with_arms_of(options.design, cells), list(options.design.items)
    else:
        cells, listed = _with_whole_numbers(cells, listed)
        _refuse_changed_arms(cells, sources)
        items = natural_sorted({*cells["option"].unique(), *listed.items} - {""})
    arms = ordered_arms(cells["name"], options)
    if not items:
        raise InputError(f"{where} names no item, only the outside option. Check the item column.")
    limits.check_size(len(arms), len(items), where)
    cells = cells.with_columns(
        arm=ids.codes(cells["name"], arms), option=ids.codes(cells["option"], [*items, ""])
    )
    offered = _offered(cells, listed, items, arms, options)
    if len(empty := np.flatnonzero(~offered.any(axis=1))):
        raise InputError(
            f"{where}: the arm {arms[empty[0]]!r} offers no item. Give each item a row, zeros too."
        )
    counts, places = with_control(items, arms, offered, options)
    cells = cells.with_columns(arm=places[cells["arm"].to_numpy()])
    counts = _filled(counts, cells.filter(~pl.col("is_finer")).select(own), options, where)
    if options.design is None:
        ids.warn_of_slips(counts.items, "item", where)
    return counts, cells.filter("is_finer")


def with_control(
    items: list[str], arms: list[str], offered: Bools, options: LogOptions
) -> tuple[Counts, Ints]:
    """Counts that lack only their choices, and each arm's row in them. Without a design, the control comes first."""
    control, places = _control(arms, offered, options), np.arange(len(arms))
    if control and options.design is None:
        arms.insert(0, arms.pop(control))
        offered[: control + 1] = np.roll(offered[: control + 1], 1, axis=0)
        places[: control + 1] = np.roll(places[: control + 1], -1)
        control = 0
    if options.name_control and control is not None and _is_nameless_control(arms, offered, control):
        arms[control] = CONTROL
    return Counts(tuple(items), tuple(arms), offered, np.empty(0), control), places


def _with_arms_of(design: Design, cells: pl.DataFrame) -> pl.DataFrame:
    """Assortments take the names of the design's arms, and `assigned` becomes an arm's number.

    Of several arms with the same items, a row's is the one that the log names.
    """
    name = _name.replace(design_aliases(design))
    if "assigned" not in cells:
        return cells.with_columns(name)
    shows = dict(zip(design.arms, assortments_of(design.offered, design.items)["name"], strict=True))
    assigned = ids.matched(pl.col("assigned"), design.arms)
    return cells.with_columns(
        name=pl.when(assigned.replace_strict(shows, default=None) == _name).then(assigned).otherwise(name),
        assigned=assigned.cast(pl.Enum(design.arms), strict=False).to_physical().cast(pl.Int64),
    )


def _with_whole_numbers(cells: pl.DataFrame, listed: Assortments) -> tuple[pl.DataFrame, Assortments]:
    """`12.0` as `12`, if all the arms or all the items are whole numbers. That renames the assortments."""
    cells = cells.with_columns(name=ids.restore_whole_numbers(cells["name"]))
    items = pl.Series([*cells["option"].unique(), *listed.items], dtype=pl.String)
    if ids.restore_whole_numbers(items).equals(items):
        return cells, listed
    restored, names = Assortments(), {"": ""}
    for frame in listed.frames:
        written = frame["assortment"].explode().unique()
        items = ids.apply(ids.without_point, written.cast(pl.String))
        restored.add(renamed := named_assortments(frame["assortment"], written, items.to_list()))
        names.update(zip(frame["name"], renamed["name"], strict=True))
    return cells.with_columns(ids.without_point(_option), _name.replace(names)), restored


def _refuse_changed_arms(cells: pl.DataFrame, sources: Sequence[str]) -> None:
    """Tables of totals may each hold part of an arm, or all of it; but not two versions."""
    rows = cells.filter(pl.col("source").is_not_null() & (_option != ""))
    if rows["source"].n_unique() < 2:
        return
    rows = rows.select("source", "name", "option").unique()
    holders = pl.len().over("name", "option")
    changed = rows.filter(
        (holders.max().over("name") > 1) & (holders < pl.col("source").n_unique().over("name"))
    )
    if len(changed):
        source, arm, item = changed.sort("name", "option", "source").row(0)
        others = rows.filter(_name == arm).group_by("source").agg(has=(_option == item).any())
        other = others.filter(~pl.col("has"))["source"].sort()[0]
        raise InputError(
            f"the arm {arm!r} offers {item!r} in {sources[source]} but not in {sources[other]}. "
            "If the arm changed, give each version its own name; "
            f"if rows of zero are left out, add {argument('design', metavar='FILE')}."
        )


def ordered_arms(names: pl.Series, options: LogOptions) -> list[str]:
    """The design's arms, then the others that have names, then the nameless ones."""
    designed = list(options.design.arms if options.design else ())
    names = names.unique()
    names = names.filter(~names.is_in(designed))
    nameless = names.str.contains(CONTENT_NAME)
    return [*designed, *natural_sorted(names.filter(~nameless)), *names.filter(nameless).sort()]


def _offered(
    cells: pl.DataFrame, listed: Assortments, items: list[str], arms: list[str], options: LogOptions
) -> Bools:
    offered = np.zeros((len(arms), len(items)), dtype=bool)
    designed = len(options.design.arms) if options.design else 0
    if options.design:
        offered[:designed] = options.design.offered
    rows = cells.filter((pl.col("arm") >= designed) & (_option < len(items)))
    offered[rows["arm"].to_numpy(), rows["option"].to_numpy()] = True
    numbers = pl.DataFrame({"name": arms}).with_row_index("arm")[designed:]
    for frame in listed.frames:
        pairs = frame.join(numbers, on="name").select("arm", item="assortment").explode("item")
        offered[pairs["arm"].to_numpy(), ids.codes(pairs["item"], items)] = True
    return offered


def _control(arms: list[str], offered: Bools, options: LogOptions) -> int | None:
    """The arm that the user names, else one that offers every item."""
    wanted = options.control and ids.tidy_id(options.control)
    if wanted in arms:
        return arms.index(wanted)
    if CONTROL in arms and offered[arms.index(CONTROL)].all():
        full: int | None = arms.index(CONTROL)
    else:
        full = full_assortment(offered)
    if wanted and not (wanted == CONTROL and full is not None and _is_nameless_control(arms, offered, full)):
        hint = f"{did_you_mean(wanted, arms[:1000])}. The arms are {name_some(arms)}"
        raise InputError(f"{argument('control')} {wanted!r} is not an arm{hint}.")
    return full


def _is_nameless_control(arms: list[str], offered: Bools, arm: int) -> bool:
    return bool(re.match(CONTENT_NAME, arms[arm]) and offered[arm].all()) and CONTROL not in arms


def _filled(counts: Counts, cells: pl.DataFrame, options: LogOptions, where: str) -> Counts:
    """The counts with their choices: in all, by day and by bucket of users."""
    if options.no_outside:
        cells = cells.filter(_option < len(counts.items))
    totals = cells.group_by("arm", "option").agg(_WEIGHT).filter(pl.col("weight") > 0)
    if totals.is_empty():
        outside = f"Every choice was the outside option; drop {argument('no_outside', True)}."
        raise InputError(
            f"{where} holds no choices. {outside if options.no_outside else 'Every count is 0.'}"
        )
    chosen = np.zeros((len(counts.arms), len(counts.items) + 1))
    chosen[totals["arm"].to_numpy(), totals["option"].to_numpy()] = totals["weight"].to_numpy()
    days = ["day", "bucket"] if options.by_day_and_bucket else ["day"]
    if cells["day"].has_nulls() and cells["day"].count():
        warn(f"only some of {where} have a 'time' column, so the choices are not split by day.")
    counts = _with_effects(replace(counts, chosen=chosen), cells)
    if "assigned" in cells and options.design:
        sums = cells.with_columns(strayed=pl.col("assigned") != pl.col("arm")).with_columns(
            arm=pl.coalesce("assigned", "arm")
        )
        sizes = (
            np.bincount(own["arm"], own.select(WEIGHT).to_series(), len(counts.arms)).astype(float)
            for own in (sums, sums.filter("strayed"))
        )
        counts = replace(counts, served=Served(*sizes))
    if cells["bucket"].count():
        cells = with_random_buckets(cells)
    return replace(
        counts,
        days=None if cells["day"].has_nulls() else _breakdown(cells, days),
        buckets=_breakdown(cells, ["bucket"]) if cells["bucket"].count() else None,
    )


def _breakdown(cells: pl.DataFrame, by: list[str]) -> Breakdown:
    keys = [*by, "arm", "option"]
    parts = cells.group_by(keys).agg(_WEIGHT).filter(pl.col("weight") > 0).sort(keys)
    label = pl.concat_str(
        [pl.col(key).cast(pl.String).str.zfill(2) for key in by], separator=" ", ignore_nulls=True
    )
    labels = parts.select(by).unique(maintain_order=True).select(label).to_series()
    numbers = parts.select(pl.struct(by).rle_id(), "arm", "option").cast(pl.Int64)
    part, arm, option = (column.to_numpy() for column in numbers.iter_columns())
    return Breakdown(tuple(labels), part, arm, option, parts["weight"].to_numpy())


def _with_effects(counts: Counts, cells: pl.DataFrame) -> Counts:
    """The design effects that the log states, or of its weights (Kish, 1965). Rounding hides the order of sums."""
    sums = cells.group_by("arm", "option").agg(_WEIGHT, pl.col("squares").sum()).filter(pl.col("weight") > 0)
    own = (sums["squares"] / sums["weight"]).round_sig_figs(10)
    if (own == own[0]).all():
        return replace(counts, design_effect=own[0])
    effect = float(f"{sums['squares'].sum() / sums['weight'].sum():.10g}")  # type: ignore[operator]
    effects = np.full(counts.chosen.shape, effect)
    effects[sums["arm"].to_numpy(), sums["option"].to_numpy()] = own.to_numpy()
    return replace(counts, design_effect=effect, effects=effects)
