"""The tables of a log of customers, or of scenarios, each read by its shape into one `Draft`."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from choicekit.errors import InputError, argument, name_some, warn
from choicekit.logs.attributes.draft import Draft
from choicekit.logs.attributes.long import LongRows, long_plan
from choicekit.logs.attributes.plans import Plan, first_rows, own_columns, plain_columns, studied
from choicekit.logs.attributes.wide import learn_choices, read_wide
from choicekit.logs.attributes.wide_plans import wide_plan
from choicekit.logs.cautions import about_weights
from choicekit.logs.layout import not_a_log
from choicekit.logs.rows import Cells
from choicekit.logs.shapes.all_offered import AllOffered
from choicekit.logs.shapes.base import Layout, Shape
from choicekit.logs.shapes.cases import Cases
from choicekit.logs.shapes.sales import Sales
from choicekit.logs.shapes.totals import Totals
from choicekit.logs.shapes.wide import Wide
from choicekit.periods import STORE
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import refuse
from choicekit.tables.inputs import id_column
from choicekit.tables.table import Table


def holds_sales(draft: Draft, table: Table) -> bool:
    found = own_columns(table, plain_columns(table, draft.request.columns))
    shape = draft.options.shape or ("wide" if draft.options.available else None)
    return shape == "sales" or (shape is None and Sales.fits(table, found, draft.options))


def read_tables(draft: Draft, tables: Iterable[Table]) -> None:
    plans, waiting, long = [], [], dict[Shape, LongRows]()
    for table in tables:
        draft.tables.append(table)
        if (rows := first_rows(table)) is None:
            continue
        with table.reading():
            plans.append(plan := _plan(draft, table, rows))
        if "item" in plan.layout.slots:
            long.setdefault(plan.layout.shape, LongRows(draft, plan.layout.shape)).read(plan)
        elif isinstance(plan.layout.shape, AllOffered) and not draft.items.is_closed:
            learn_choices(draft, plan)
            waiting.append(plan)
        else:
            read_wide(draft, plan)
    for plan in waiting:
        read_wide(draft, plan)
    while long:
        long.pop(next(iter(long))).settle()
    lacking = [plan.table.name for plan in plans if STORE not in plan.layout.factors]
    if lacking and draft.heads.columns.pop(f"of {STORE}", None) is not None:
        warn(
            f"the choices are not compared within each store: there is no column 'store' in {name_some(lacking, 3)}. "
            f"To ignore that column, add {argument('column', {STORE: ''})}."
        )
    about_weights([(plan.table.name, plan.layout) for plan in plans])


def _plan(draft: Draft, table: Table, rows: pl.DataFrame) -> Plan:
    request, options = draft.request, draft.options
    plain = plain_columns(table, request.columns)
    found = own_columns(table, plain)
    if request.is_scenario:
        has_case = found.keys() & {"case", "arm"} or table.find("scenario")
        is_long = bool(found.keys() & {"item", "alt"}) and bool("choice" not in found or has_case)
        return (long_plan if is_long else wide_plan)(draft, table, rows, found, plain)
    if holds_sales(draft, table):
        raise InputError(
            f"{draft.tables[0].name} holds choices and {table.name} holds sales, which cannot be read together. "
            "Read them apart."
        )
    for name in ("stock", "schedule", "visits", "outside_share"):
        if getattr(options, name):
            raise InputError(
                f"with attributes, {argument(name)} goes only with a table of sales, but {table.name} is a log of "
                "choices. Leave it out, and give any customers who chose nothing rows of their own."
            )
    may_be_long = options.shape == "long" or not (
        options.shape or options.available or found.keys() >= {"offered", "choice"}
    )
    is_cases = may_be_long and Cases.fits(table, found, options)
    is_totals = may_be_long and not is_cases and Totals.fits(table, found, options)
    if (
        is_totals
        and options.design
        and not plain
        and found.keys() >= {"arm", "item"}
        and "available" not in found
    ):
        # The design says all about an arm, so rows of zero may be left out.
        plan = wide_plan(draft, table, rows, found | {"choice": found["item"]}, plain)
    elif is_cases or is_totals:
        plan = long_plan(draft, table, rows, found, plain)
    elif "choice" in found or options.shape:
        plan = wide_plan(draft, table, rows, found, plain)
    else:
        raise not_a_log(table)
    if options.all_offered and "item" in plan.layout.slots:
        raise InputError(f"{table.name} says what was on offer. Leave out {argument('all_offered', True)}.")
    if options.first_position is not None and not isinstance(plan.layout.shape, Wide):
        raise InputError(
            f"{table.name} has no columns of items to count. Leave out {argument('first_position')}."
        )
    return plan


def read_designed(draft: Draft, table: Table) -> None:
    """The attributes that a design has as columns. They are used for a log that lacks them."""
    design, ours = draft.options.design, {table.find(name) for name in ("arm", "item")}
    assert design is not None
    plain = {
        name: slot for name, slot in plain_columns(table, draft.request.columns).items() if slot not in ours
    }
    if not plain:
        return
    frame = table.collect()
    arm, item = (
        id_column(table, frame, name).cast(pl.Enum(known), strict=False).to_physical().cast(pl.Int64)
        for name, known in (("arm", design.arms), ("item", design.items))
    )
    is_offered = (arm.is_not_null() & item.is_not_null()).to_numpy()
    is_offered = is_offered & design.offered[arm.fill_null(0).to_numpy(), item.fill_null(0).to_numpy()]
    frame, places = (
        frame.filter(is_offered),
        tuple(own.filter(is_offered).to_numpy() for own in (arm, item + 1)),
    )
    layout = Layout(Totals(), {}, None, None, {}, frozenset(), False, None)
    cells, decimals = Cells(table, frame, {}), studied(draft, Plan(table, 0, layout, plain), frame).decimals
    for name, slot in plain.items():
        values = draft.attributes[name].read(table, frame[slot], decimals[name])
        draft.attributes[name].complain(cells, slot, np.isnan(values), decimals[name])
        given = draft.designed[name] = np.full((len(design.arms), len(design.items) + 1), np.nan)
        given[places] = values
        differs = pl.Series(given[places] != values)
        if differs.any():
            cells.flaws.append(
                pl.when(differs).then(pl.lit(f"the item has another {name} in this arm further down"))
            )
    if cells.flaws:
        refuse(frame.select(ROW, reason=pl.coalesce(cells.flaws)).drop_nulls(), table.name)
