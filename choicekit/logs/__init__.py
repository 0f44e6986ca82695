"""Choice logs of every shape, to `Counts`.

`layout` tells which shape a table has. `summary` groups each chunk's rows as they are written, so that the shape
checks and interprets only the distinct ones. `tally` keeps the running totals, and `assemble` makes arrays of them.
The rows of a table of totals wait in `held`, which finds its `parts`, its `subtotals` and the `versions` of its arms.
"""

from choicekit.logs.options import LogOptions
from choicekit.logs.shapes import LOG_COLUMNS
from choicekit.logs.tally import Tally

__all__ = ["LOG_COLUMNS", "LogOptions", "Tally"]
