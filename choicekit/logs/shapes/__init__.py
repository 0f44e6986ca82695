"""The table of log shapes. To add one, write a module with a `Shape` and list it here."""

from choicekit.errors import InputError, argument, did_you_mean
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes import arm, cases, offered, totals, wide
from choicekit.logs.shapes.base import OPTIONAL_COLUMNS, Layout, Shape
from choicekit.tables.numbers import decimal_mark
from choicekit.tables.table import Table
from choicekit.tables.times import date_order

# A table has the first shape that fits its columns.
SHAPES: list[type[Shape]] = [
    offered.Offered,
    cases.Cases,
    totals.Totals,
    arm.Arm,
    wide.Wide,
]
LOG_COLUMNS = tuple(dict.fromkeys([*(name for shape in SHAPES for name in shape.columns), *OPTIONAL_COLUMNS]))


def find_layout(table: Table, options: LogOptions) -> Layout | None:
    """Tell a table's shape from its header and first rows; None if it has no rows."""
    stated = options.shape or ("wide" if options.available else None)
    if not (candidates := [shape for shape in SHAPES if stated in (None, shape.name)]):
        raise InputError(
            f"{argument('shape')} must be one of {sorted({s.name for s in SHAPES})}, not {stated!r}."
        )
    if (sample := table.sample()) is None:
        return None
    found = {name: slot for name in LOG_COLUMNS if (slot := table.find(name))}
    # If the user's name for `choice` is `item`, that column is not also our `item`.
    taken = {slot for name, slot in found.items() if name in table.columns}
    found = {name: slot for name, slot in found.items() if name in table.columns or slot not in taken}
    kind = next((shape for shape in candidates if shape.fits(table, found, options)), None)
    if kind is None and not stated:
        raise InputError(
            f"{table.name} is not a choice log: it has no column 'choice'{did_you_mean('choice', table.header)}, "
            f"nor arm, item and count. {table.how_to_map('choice')}"
        )
    shape, slots = (kind or candidates[-1]).locate(table, found, sample, options)
    slots |= {name: found[name] for name in OPTIONAL_COLUMNS if name in found and name != "time"}
    if any(options.period) or (options.by_day and "time" in found):
        slots["time"] = table.slot("time")
    decimal, order = None, options.date_order
    if "count" in slots:
        decimal = decimal_mark(table, sample.select(slots["count"]).collect().to_series())
    if "time" in slots and not order:
        order = date_order(sample.select(slots["time"]).collect().to_series(), table.name)
    return Layout(shape, slots, decimal, order)
