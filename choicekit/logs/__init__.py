"""Choice logs of every shape, to `Counts`.

`layout` tells which shape a table has. `summary` groups each chunk's rows as they are written, so that the shape
checks and interprets only the distinct ones. `tally` keeps the running totals, and `assemble` makes arrays of them.
The rows of a table of totals wait in `held`, which finds its `parts`, its `subtotals` and the `versions` of its arms.
`factors` finds the stores, days and segments of a log, and `strata` counts by them. Sales are counted in `sales`.
"""

from choicekit.logs.options import LogOptions
from choicekit.logs.shapes import FURTHER_COLUMNS, LOG_COLUMNS
from choicekit.logs.tally import Tally

__all__ = ["FURTHER_COLUMNS", "LOG_COLUMNS", "LogOptions", "Tally"]
