"""Tables with a row for each item of a case: cases with a `chosen` flag, totals with a `count`, and scenarios.

The rows of a case may lie anywhere, so all are held until the last is read.
"""

from functools import partial

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Bools, Ints, divide
from choicekit.errors import argument, did_you_mean
from choicekit.logs.attributes.codes import NO_KEY, UNKNOWN, Keys, per_id
from choicekit.logs.attributes.draft import ITEM_CODES, NOTHING, Draft
from choicekit.logs.attributes.heads import days_of, is_out_of_period, read_arms, read_heads, unwritten
from choicekit.logs.attributes.piles import Array, Pile, firsts, numbered, paired, picked
from choicekit.logs.attributes.plans import Plan, column_named, make_plan, no_attribute
from choicekit.logs.attributes.values import note
from choicekit.logs.rows import Cells
from choicekit.logs.sales.rows import stock_levels
from choicekit.logs.shapes.base import Shape, Slots
from choicekit.logs.shapes.cases import Cases
from choicekit.logs.shapes.sales import Sales, stock_slots
from choicekit.logs.shapes.totals import Totals, availability, long_slots
from choicekit.periods import STORE
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.table import Table

_OF_A_ROW = ("case", "item", "offered", "chosen", "units", ROW)
_SEVERAL = f" (if it takes several columns to tell cases apart, add {argument('column', {'case': 'A,B'})})"


def long_plan(draft: Draft, table: Table, rows: pl.DataFrame, found: Slots, plain: Slots) -> Plan:
    request, options = draft.request, draft.options
    shape: Shape
    if request.is_scenario:
        shape, own = _scenario_slots(table, found)
    elif Cases.fits(table, found, options):
        shape, own = Cases(), long_slots(table, found, case="arm", chosen="choice")
    else:
        shape, own = Totals(), long_slots(table, found, case="arm", count="count")
    if isinstance(shape, Totals) and "arm" in found and own.get("case") == found["arm"]:
        # An arm is listed again for each store, day or segment.
        parts = [table.find(STORE), found.get("time"), found.get("user")]
        parts += [column_named(table, name) for name in (*(options.within or ()), request.cluster) if name]
        own |= {
            f"part {n}": slot for n, slot in enumerate(dict.fromkeys(parts)) if slot and slot != own["case"]
        }
    lacking = [name for name in request.columns if name not in plain and not request.is_scenario]
    if unknown := [name for name in lacking if name not in draft.designed]:
        raise no_attribute(table, unknown[0])
    if options.design and (lacking or (isinstance(shape, Totals) and "arm" in found)):
        own["arm"] = table.slot("arm")
    return make_plan(draft, table, rows, shape, own, plain, {})


def _scenario_slots(table: Table, found: Slots) -> tuple[Shape, Slots]:
    own = long_slots(table, found)
    if case := found.get("case") or table.find("scenario") or found.get("arm"):
        is_flagged = bool(found.keys() & {"chosen", "choice"}) and ("case" in found or "count" not in found)
        return Cases() if is_flagged else Totals(), own | {"case": case}
    own |= {"case": store} if (store := table.find(STORE)) else {}
    if "time" not in found:
        return Totals(), own
    more = {"count": found.get("count") or table.find("quantity"), "visitors": table.find("visitors")}
    own |= {name: slot for name, slot in more.items() if slot} | stock_slots(table)
    return Sales(), own | {"time": found["time"]}


class LongRows:
    """Those of all the tables of one shape."""

    def __init__(self, draft: Draft, shape: Shape) -> None:
        self._draft, self._shape = draft, shape
        self._pile, self._cases = Pile(), Keys()
        self._plans: list[Plan] = []
        self._starts: list[int] = []  # of each plan's rows in the pile
        self._flaws: list[pl.DataFrame] = []  # a `place` in the pile, and a `reason`

    def read(self, plan: Plan) -> None:
        self._plans.append(plan)
        self._starts.append(self._pile.length)
        for columns, rows, flaws in plan.parts(partial(self._parse, plan), self._draft.reject_lines):
            if flaws is not None:
                places = flaws.is_not_null().arg_true().cast(pl.Int64) + self._pile.length
                self._flaws.append(pl.DataFrame({"place": places, "reason": flaws.drop_nulls()}))
            self._pile.add(columns | {ROW: rows.to_numpy().astype(np.uint32)})
            limits.CASE_ROWS.check(self._pile.length, self._draft.where)

    def _parse(self, plan: Plan, cells: Cells) -> dict[str, Array]:
        draft, table, slots = self._draft, plan.table, plan.layout.slots
        is_cases, is_sales = isinstance(self._shape, Cases), isinstance(self._shape, Sales)
        columns = read_heads(draft, plan, cells, may_be_blank=is_cases or draft.request.is_scenario)
        columns["case"] = self._keys(cells, columns)
        item = per_id(table, cells["item"], partial(draft.item_codes, table=table))
        if (unknown := item == UNKNOWN).any():
            problem = f"the item {{}} is not in the {'model' if draft.request.is_scenario else 'design'}"
            hint = partial(did_you_mean, known=draft.request.known_items)
            note(cells, unknown, problem, table.ids(cells["item"]), hint)
        columns["item"] = item = np.maximum(item, NOTHING)
        if not is_cases:
            columns["units"] = np.nan_to_num(columns.pop("count", np.ones(len(item))))
        if is_sales and slots.keys() & {"on_hand", "available"}:
            offered = (stock_levels(cells, plan.layout) > 0).fill_null(True).to_numpy() | (
                columns["units"] > 0
            )
        else:
            offered = availability(cells).to_numpy()
        offered = offered & (item != NOTHING) & (columns["units"] >= 0 if is_sales else True)
        if "arm" in slots:
            arm = read_arms(draft, cells)
            offered &= self._check_design(cells, arm, columns)
        if "chosen" in slots:
            columns["chosen"] = cells.flags(["chosen"])[0].to_numpy()
        if not draft.request.is_scenario and not offered.all():
            taken = columns["chosen"] if is_cases else columns["units"] > 0
            if (absent := taken & ~offered & (item != NOTHING)).any():
                note(cells, absent, "the choice {} was not on offer", table.ids(cells["item"]))
        for name, attribute in draft.attributes.items():
            if slot := plan.plain.get(name):
                values = attribute.read(table, cells.frame[slot], plan.decimals[name])
                attribute.complain(cells, slot, np.isnan(values) & offered, plan.decimals[name])
            elif name in draft.designed:
                values = draft.designed[name][arm, item]
                if (absent := np.isnan(values) & offered).any():
                    note(
                        cells,
                        absent,
                        f"the design gives {{}} no {name} in this arm",
                        table.ids(cells["item"]),
                    )
            else:
                values = unwritten(draft, plan, cells, name, columns)
            columns[f"={name}"] = values
        return columns | {"offered": offered}

    def _keys(self, cells: Cells, heads: dict[str, Array]) -> Ints:
        table, slots = cells.table, cells.slots
        parts = [table.ids(cells[name]) for name in slots if name.startswith("part ")]
        if isinstance(self._shape, Sales):
            note(cells, np.isnan(heads["time"]), "the time is empty")
            parts.append(pl.Series(days_of(heads["time"])).cast(pl.String))
        if "case" not in slots and not parts:
            return self._cases.of(table, pl.repeat(1, len(cells.frame), eager=True))
        if "case" in slots:
            keys = self._cases.of(table, cells["case"])
            note(cells, keys == NO_KEY, f"the {table.titles[slots['case']]} is empty")
            if not parts:
                return keys
            parts.insert(0, table.ids(cells["case"]))
        joined = pl.concat_str([ids.escaped(pl.lit(part), "/") for part in parts], separator="/")
        return self._cases.of(table, pl.select(joined).to_series())

    def _check_design(self, cells: Cells, arm: Array, columns: dict[str, Array]) -> Bools:
        """Whether each row may be on offer. Totals must list all that the design offers, for the sake of its values."""
        design, item = self._draft.options.design, columns["item"]
        assert design is not None
        if isinstance(self._shape, Cases):  # a customer counts for what they saw
            return np.ones(len(item), dtype=bool)
        if "available" not in cells.slots:
            columns["due"] = design.offered.sum(axis=1)[arm]
        is_designed: Bools = design.offered[arm, item - 1]
        return is_designed

    def settle(self) -> None:
        """Bring each case's rows together, and hand the valid cases to the draft."""
        draft, rows = self._draft, self._pile.columns
        if not self._pile.length:
            return
        keys, case = numbered(rows.pop("case"))
        if len(self._plans) > 1:
            keys, case = self._apart(keys, case)
        first = firsts(case, len(keys))
        own = [name for name in rows if name not in _OF_A_ROW and not name.startswith("=")]
        heads = {name: self._of_cases(rows.pop(name), case, len(keys)) for name in own}
        heads["source"] = self._sources(first)
        is_kept = np.ones(len(keys), dtype=bool)
        if "time" in heads:
            is_kept = ~is_out_of_period(heads["time"], draft.options)
        is_kept &= ~self._judge(keys, case, first, heads, is_kept)
        heads.pop("due", None)
        if draft.request.is_scenario:
            heads |= {"place": first, "name": self._cases.names(keys).to_numpy()}
        del first, rows[ROW]
        choices = self._choices(case, heads)
        number = np.cumsum(is_kept, dtype=np.int32) - 1
        choices = picked(choices, is_kept[choices["case"]])
        choices["case"] = number[choices["case"]]
        is_valid = is_kept[case]
        draft.valid_rows += int(is_valid.sum())
        is_offered, units = rows.pop("offered") & is_valid, rows.pop("units", None)
        rows.pop("chosen", None)
        rows["case"] = number[case]
        for name in rows if not is_offered.all() else ():
            rows[name] = rows[name][is_offered]
        if isinstance(self._shape, Sales) and units is not None:
            rows = self._daily(rows, units[is_offered])
        draft.add(picked(heads, is_kept), rows, choices)

    def _sources(self, places: Ints) -> Array:
        sources = np.array([plan.source for plan in self._plans], dtype=np.int32)
        return sources[np.searchsorted(self._starts, places, "right") - 1]

    def _apart(self, keys: Ints, case: Array) -> tuple[Ints, Array]:
        """A case id may be spread over files, or be used again in each.

        It is used again if it has several choices in all or repeats an item, or if most ids in several files do.
        """
        file = np.repeat(np.arange(len(self._plans), dtype=np.int32), np.diff([*self._starts, len(case)]))
        is_shared = np.bincount(case[file != file[firsts(case, len(keys))][case]], minlength=len(keys)) > 0
        again = is_shared & (self._repeats(case, len(keys)) | (self._picks(case, len(keys)) > 1))
        if not again.any():
            return keys, case
        again = is_shared if 2 * again.sum() > is_shared.sum() else again
        pairs, case = numbered(paired(case, file * again[case], len(self._plans)))
        return keys[pairs // len(self._plans)], case

    def _repeats(self, case: Array, cases: int) -> Bools:
        rows = self._pile.columns
        pairs = paired(case, rows["item"], ITEM_CODES)[rows["offered"]]
        pairs.sort()
        return np.bincount(pairs[1:][pairs[1:] == pairs[:-1]] // ITEM_CODES, minlength=cases) > 0

    def _picks(self, case: Array, cases: int) -> Ints:
        chosen = self._pile.columns.get("chosen")
        return (
            np.ones(cases, dtype=np.int64) if chosen is None else np.bincount(case[chosen], minlength=cases)
        )

    def _of_cases(self, column: Array, case: Array, cases: int) -> Array:
        """That of the chosen row, or else of any row that has one."""
        is_float = column.dtype.kind == "f"
        result, is_given = (
            np.full(cases, np.nan if is_float else 0),
            ~np.isnan(column) if is_float else column != 0,
        )
        if (chosen := self._pile.columns.get("chosen")) is not None:
            chosen = chosen & is_given
            result[case[chosen]] = column[chosen]
            is_given &= (np.isnan(result) if is_float else result == 0)[case]
        result[case[is_given]] = column[is_given]
        return result

    def _judge(self, keys: Ints, case: Array, first: Ints, heads: dict[str, Array], is_read: Bools) -> Bools:
        """Reject all the rows of each invalid case among those that are read, and say which those are."""
        draft, rows, cases = self._draft, self._pile.columns, len(keys)
        picks, offers = self._picks(case, cases), np.bincount(case[rows["offered"]], minlength=cases)
        problems = {f"has more than one choice{_SEVERAL}": picks > 1}
        if draft.options.unchosen != "outside":
            problems[f"has no choice (if it chose nothing, add {argument('unchosen', 'outside')})"] = (
                picks == 0
            )
        if not isinstance(self._shape, Sales):
            problems[f"lists an item twice{_SEVERAL}"] = self._repeats(case, cases)
            problems["has nothing on offer"] = offers == 0
        if "due" in heads:
            problems["lacks a row for an item that the design offers"] = offers < heads["due"]
        for name in ("count", "sampling_weight", "time", "cluster"):
            if name in heads:
                sources = [plan.source for plan in self._plans if name in plan.layout.slots]
                is_blank = heads[name] == NO_KEY if name == "cluster" else np.isnan(heads[name])
                problems[f"has no {name}"] = is_blank & np.isin(heads["source"], sources)
        culprits, is_bad = list(self._flaws), np.zeros(cases, dtype=bool)
        for flaws in self._flaws:
            is_bad[case[flaws["place"].to_numpy()]] = True
        for problem, is_broken in problems.items():
            if len(own := np.flatnonzero(is_broken & ~is_bad & is_read)):
                reason = "the case '" + self._cases.names(keys[own]).str.head(60) + f"' {problem}"
                culprits.append(pl.DataFrame({"place": first[own], "reason": reason}))
                is_bad[own] = True
        if (is_bad := is_bad & is_read).any():
            places = np.flatnonzero(is_bad[case])
            bad = pl.DataFrame(
                {
                    "place": places,
                    "case": case[places],
                    "source": self._sources(places),
                    ROW: rows[ROW][places],
                }
            ).join(pl.concat(culprits), on="place", how="left", maintain_order="left")
            is_own = bad["reason"].is_not_null()
            bad = bad.select("source", ROW, pl.col("reason").fill_null(pl.col("reason").min().over("case")))
            draft.reject(bad.filter(is_own), bad.filter(~is_own))
        return is_bad

    def _choices(self, case: Array, heads: dict[str, Array]) -> dict[str, Array]:
        """A scenario's customers all count as having chosen nothing."""
        rows, cases = self._pile.columns, len(heads["source"])
        count = np.nan_to_num(heads.pop("count", np.ones(cases)), nan=1)
        item = np.full(cases, NOTHING, dtype=np.int16)
        if "chosen" in rows:
            item[case[rows["chosen"]]] = rows["item"][rows["chosen"]]
        elif not self._draft.request.is_scenario:
            return picked({"case": case, "item": rows["item"], "count": rows["units"]}, rows["units"] > 0)
        elif "units" in rows and ("count" in self._plans[0].layout.slots or self._repeats(case, cases).any()):
            count = np.bincount(case, rows["units"].clip(0), cases).astype(float)
        if (visitors := heads.pop("visitors", None)) is not None:
            count = np.where(np.isnan(visitors), count, visitors)
        return {"case": np.arange(cases), "item": item, "count": count}

    def _daily(self, rows: dict[str, Array], units: Array) -> dict[str, Array]:
        """Order lines as one row for each item and day, with the mean of its units."""
        pairs, which = numbered(paired(rows["case"], rows["item"], ITEM_CODES))
        daily, sold = picked(rows, firsts(which, len(pairs))), np.bincount(which, units)
        for name, attribute in self._draft.attributes.items():
            if not attribute.is_text:
                gaps = rows[f"={name}"] - daily[f"={name}"][which]
                daily[f"={name}"] += divide(np.bincount(which, units * gaps), sold)
        return daily
