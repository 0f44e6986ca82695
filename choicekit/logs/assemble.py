"""From the totals of a log to the arrays of `Counts`. Nothing here depends on the order of the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Bools, row_chunks
from choicekit.counts import Breakdown, Counts, full_assortment
from choicekit.errors import InputError, argument, command, did_you_mean, name_some, spelled, warn
from choicekit.logs.assortments import CONTENT_NAME, Assortments, design_aliases, named_assortments
from choicekit.logs.options import LogOptions
from choicekit.names import CONTROL, DEFAULT_SEED, natural_sorted
from choicekit.tables import ids
from choicekit.tables.users import BUCKETS

_name, _option = pl.col("name"), pl.col("option")
_WEIGHT = (pl.col("count").sum() + pl.col("fine").sum()).alias("weight")


def assemble(cells: pl.DataFrame, listed: Assortments, options: LogOptions, sources: Sequence[str]) -> Counts:
    """`cells` has `name`, `option`, `day`, `bucket`, the totals, and `source` for a table of totals."""
    where, aliases = name_some(sources, 3), design_aliases(options.design)
    if options.design:
        cells, items = cells.with_columns(_name.replace(aliases)), list(options.design.items)
    else:
        cells, listed = _with_whole_numbers(cells, listed)
        _refuse_changed_arms(cells, sources)
        items = natural_sorted({*cells["option"].unique(), *listed.items} - {""})
    arms = _arms(cells, options)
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
    control = _control(arms, offered, options)
    if control and options.design is None:
        arms.insert(0, arms.pop(control))
        offered[: control + 1] = np.roll(offered[: control + 1], 1, axis=0)
        cells, control = cells.with_columns(arm=ids.codes(cells["name"], arms)), 0
    if options.name_control and control is not None and _is_nameless_control(arms, offered, control):
        arms[control] = CONTROL
    counts = _filled(Counts(tuple(items), tuple(arms), offered, np.empty(0), control), cells, options, where)
    if options.design is None:
        ids.warn_of_slips(counts.items, "item", where)
    return counts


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


def _arms(cells: pl.DataFrame, options: LogOptions) -> list[str]:
    """The design's arms, then the others that have names, then the nameless ones."""
    designed = list(options.design.arms if options.design else ())
    names = cells["name"].unique()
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
    if cells["bucket"].count():
        cells = _with_random_buckets(cells)
    return replace(
        counts,
        chosen=chosen,
        days=None if cells["day"].has_nulls() else _breakdown(cells, days),
        buckets=_breakdown(cells, ["bucket"]) if cells["bucket"].count() else None,
        design_effect=_design_effect(cells),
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


def _with_random_buckets(cells: pl.DataFrame) -> pl.DataFrame:
    """Choices without a user go to buckets at random, as if each had a user of its own."""
    keys = ["day", "arm", "option"]
    nameless = cells.filter(pl.col("bucket").is_null()).group_by(keys).agg(_WEIGHT, pl.col("effect").max())
    nameless = nameless.filter(pl.col("weight") > 0).sort(keys)
    frames, rng = [cells.drop_nulls("bucket")], np.random.default_rng(DEFAULT_SEED)
    for rows in row_chunks(len(nameless), BUCKETS):
        weight = nameless["weight"][rows].to_numpy()
        whole = np.ceil(np.minimum(weight, 1e15)).astype(np.int64)
        drawn = rng.multinomial(whole, np.full(BUCKETS, 1 / BUCKETS))
        cell, bucket = np.nonzero(drawn)
        share = drawn[cell, bucket] * (weight / whole)[cell]
        frames.append(
            nameless[rows][cell].with_columns(bucket=pl.Series(bucket, dtype=pl.Int16), count=share, fine=0.0)
        )
    if nameless["effect"].count():
        warn("some of these count files were split by user and some not, so intervals may be too narrow.")
    return pl.concat(frames, how="diagonal")


def _design_effect(cells: pl.DataFrame) -> float:
    stated = cells.drop_nulls("effect")
    if stated.is_empty():
        return 1.0
    if stated["source"].n_unique() > 1:
        cure = spelled(python=command("count", by="user"), shell="count --by user")
        warn(
            "these count files allow for repeat customers within each file, but not for those who are in "
            f"several, so intervals may be too narrow. To allow for both, write them with {cure}."
        )
    return float(stated["effect"].to_numpy().max())
