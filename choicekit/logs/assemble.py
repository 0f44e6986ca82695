"""From the totals of a log to the arrays of `Counts`. Nothing here depends on the order of the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Bools, row_chunks
from choicekit.counts import Breakdown, Counts, full_assortment
from choicekit.errors import InputError, did_you_mean, name_some, warn
from choicekit.logs.menus import CONTENT_NAME, Menus, design_aliases, in_slices
from choicekit.logs.options import LogOptions
from choicekit.names import CONTROL, DEFAULT_SEED, natural_sorted
from choicekit.tables import ids
from choicekit.tables.users import BUCKETS

_name, _option = pl.col("name"), pl.col("option")
_WEIGHT = (pl.col("count").sum() + pl.col("fine").sum()).alias("weight")
_ARMS_COMPARED = 50_000
_SUSPECT_ITEMS = {"null", "none", "nan", "\\n", "<na>"}


def assemble(cells: pl.DataFrame, menus: Menus, options: LogOptions, sources: Sequence[str]) -> Counts:
    """`cells` has `name`, `option`, `day`, `bucket`, the totals, and `source` for a table of totals."""
    where, aliases = name_some(sources, 3), design_aliases(options.design)
    if options.design:
        cells, items = cells.with_columns(_name.replace(aliases)), list(options.design.items)
    else:
        cells, menus = _mended(cells, menus)
        _refuse_changed_arms(cells, sources)
        items = natural_sorted({*cells["option"].unique(), *menus.items} - {""})
    arms = _arms(cells, options)
    if not items:
        raise InputError(f"{where} names no item, only the outside option. Check the item column.")
    limits.check_size(len(arms), len(items), where)
    cells = cells.with_columns(
        arm=ids.codes(cells["name"], arms), option=ids.codes(cells["option"], [*items, ""])
    )
    offered = _offered(cells, menus, items, arms, options)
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
        _warn_of_misreadings(counts, cells, where)
    return counts


def _mended(cells: pl.DataFrame, menus: Menus) -> tuple[pl.DataFrame, Menus]:
    """`12.0` as `12`, if all the arms or all the items are whole numbers."""
    cells = cells.with_columns(name=ids.mend_whole_numbers(cells["name"]))
    items = pl.Series([*cells["option"].unique(), *menus.items], dtype=pl.String)
    if ids.mend_whole_numbers(items).equals(items):
        return cells, menus
    mended, renamed = Menus(), {"": ""}
    lists = pl.col("menu").str.split(ids.JOINER).list.eval(ids.without_point(pl.element())).list.unique()
    for listed in menus.frames:
        rows = listed.with_columns(lists.list.sort().list.join(ids.JOINER), old=_name)
        renamed.update(mended.named(rows).select("old", "name").iter_rows())
    return cells.with_columns(ids.without_point(_option), _name.replace(renamed)), mended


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
            "If the arm changed, give each version its own name; if rows of zero are left out, add --design FILE."
        )


def _warn_of_misreadings(counts: Counts, cells: pl.DataFrame, where: str) -> None:
    """Without a design, nothing vouches for the ids; and a table of totals may hold its own sums."""
    ids.warn_of_slips(counts.items, "item", where)
    if not cells["source"].count():
        return
    ids.warn_of_slips(counts.arms[:_ARMS_COMPARED], "arm", where)
    for position, item in enumerate(counts.items):
        if item.casefold() in _SUSPECT_ITEMS and not counts.outside and counts.offered[:, position].all():
            warn(f"{item!r} was read as an item. If it means choosing nothing, add --outside-label {item!r}.")
    if len(counts.arms) > 2 and (2 * counts.chosen[:, -1] == counts.customers).all():
        warn(
            f"{where}: in every arm, exactly half chose nothing. If the rows with no item are subtotals, remove them."
        )


def _arms(cells: pl.DataFrame, options: LogOptions) -> list[str]:
    designed = list(options.design.arms if options.design else ())
    names = cells["name"].unique()
    names = names.filter(~names.is_in(designed))
    nameless = names.str.contains(CONTENT_NAME)
    return [*designed, *natural_sorted(names.filter(~nameless)), *names.filter(nameless).sort()]


def _offered(
    cells: pl.DataFrame, menus: Menus, items: list[str], arms: list[str], options: LogOptions
) -> Bools:
    offered = np.zeros((len(arms), len(items)), dtype=bool)
    designed = len(options.design.arms) if options.design else 0
    if options.design:
        offered[:designed] = options.design.offered
    rows = cells.filter((pl.col("arm") >= designed) & (_option < len(items)))
    offered[rows["arm"].to_numpy(), rows["option"].to_numpy()] = True
    numbers = pl.DataFrame({"name": arms}).with_row_index("arm")[designed:]
    for part in in_slices(pl.concat(menus.frames).join(numbers, on="name")) if menus.frames else ():
        pairs = part.select("arm", item=pl.col("menu").str.split(ids.JOINER)).explode("item")
        offered[pairs["arm"].to_numpy(), ids.codes(pairs["item"], items)] = True
    return offered


def _control(arms: list[str], offered: Bools, options: LogOptions) -> int | None:
    wanted = options.control and ids.tidy_id(options.control)
    if wanted in arms:
        return arms.index(wanted)
    if CONTROL in arms and offered[arms.index(CONTROL)].all():
        full: int | None = arms.index(CONTROL)
    else:
        full = full_assortment(offered)
    if wanted and not (wanted == CONTROL and full is not None and _is_nameless_control(arms, offered, full)):
        raise InputError(
            f"--control {wanted!r} is not an arm{did_you_mean(wanted, arms[:1000])}. The arms are {name_some(arms)}."
        )
    return full


def _is_nameless_control(arms: list[str], offered: Bools, arm: int) -> bool:
    return bool(re.match(CONTENT_NAME, arms[arm]) and offered[arm].all()) and CONTROL not in arms


def _filled(counts: Counts, cells: pl.DataFrame, options: LogOptions, where: str) -> Counts:
    if options.no_outside:
        cells = cells.filter(_option < len(counts.items))
    totals = cells.group_by("arm", "option").agg(_WEIGHT).filter(pl.col("weight") > 0)
    if totals.is_empty():
        cure = (
            "Every choice was the outside option; drop --no-outside."
            if options.no_outside
            else "Every count is 0."
        )
        raise InputError(f"{where} holds no choices. {cure}")
    chosen = np.zeros((len(counts.arms), len(counts.items) + 1))
    chosen[totals["arm"].to_numpy(), totals["option"].to_numpy()] = totals["weight"].to_numpy()
    days = ["day", "bucket"] if options.by_day_and_bucket else ["day"]
    if cells["day"].has_nulls() and cells["day"].count():
        warn(f"only some of {where} have a 'time' column, so the choices are not split by day.")
    if cells["bucket"].count():
        cells = _dealt(cells)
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


def _dealt(cells: pl.DataFrame) -> pl.DataFrame:
    """Choices without a user go to buckets at random, as if each had a user of its own."""
    keys = ["day", "arm", "option"]
    nameless = cells.filter(pl.col("bucket").is_null()).group_by(keys).agg(_WEIGHT, pl.col("effect").max())
    nameless = nameless.filter(pl.col("weight") > 0).sort(keys)
    frames, rng = [cells.drop_nulls("bucket")], np.random.default_rng(DEFAULT_SEED)
    for rows in row_chunks(len(nameless), BUCKETS):
        weight = nameless["weight"][rows].to_numpy()
        whole = np.ceil(np.minimum(weight, 1e15)).astype(np.int64)
        dealt = rng.multinomial(whole, np.full(BUCKETS, 1 / BUCKETS))
        cell, bucket = np.nonzero(dealt)
        share = dealt[cell, bucket] * (weight / whole)[cell]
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
        warn(
            "these count files allow for repeat customers within each file, but not for those who are in "
            "several, so intervals may be too narrow. To allow for both, write them with count --by user."
        )
    return float(stated["effect"].to_numpy().max())
