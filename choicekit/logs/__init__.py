"""Choice logs of all four shapes, to `Counts`.

`layout` tells a table's shape. `summary` groups each chunk's rows as they are written, `shapes` checks and
interprets only the distinct ones, `tally` keeps the running totals, and `assemble` makes arrays of them.
"""

from choicekit.logs.options import LOG_COLUMNS, LogOptions
from choicekit.logs.tally import Tally, count_log

__all__ = ["LOG_COLUMNS", "LogOptions", "Tally", "count_log"]
