"""The table of log shapes. To add one, write a module with a `Shape` and list it here."""

from choicekit.logs.shapes import all_offered, arm, cases, offered, sales, totals, wide
from choicekit.logs.shapes.base import OPTIONAL_COLUMNS, Shape

# A table has the first shape that fits its columns.
SHAPES: list[type[Shape]] = [
    sales.Sales,
    offered.Offered,
    cases.Cases,
    totals.Totals,
    arm.Arm,
    all_offered.AllOffered,
    wide.Wide,
]
LOG_COLUMNS = tuple(dict.fromkeys([*(name for shape in SHAPES for name in shape.columns), *OPTIONAL_COLUMNS]))
# Looked for only where they may matter, so that any other log may use these titles as it likes.
FURTHER_COLUMNS = ("store", "within", "outside_share", *sales.SALES_COLUMNS)
