"""Stated limits, well above real use. Input beyond one is refused before it can exhaust the machine."""

from dataclasses import dataclass

from choicekit.errors import InputError, argument


class OverLimitError(InputError):
    """Input that is valid, but too large."""


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    cure: str

    def check(self, amount: float, source: str) -> None:
        if amount > self.most:
            raise OverLimitError(f"{source} is over the limit of {self.most:,} {self.what}. {self.cure}")


ITEMS = Limit(10_000, "items", "Check that the column holds item ids, or group items into product lines.")
_PERIOD = f"{argument('since')} and {argument('until')}"
ASSORTMENTS = Limit(5_000_000, "distinct assortments", f"Select a period with {_PERIOD}, or sample.")
CELLS = Limit(500_000_000, "assortments times items", "Select a period, or group items into product lines.")
PERIOD_CELLS = Limit(
    100_000_000,
    "store-days or other periods times items",
    f"Select fewer days with {_PERIOD}, or group items into product lines.",
)
CASE_ROWS = Limit(
    200_000_000, "offered items in all cases, with attributes", f"Select a period with {_PERIOD}, or sample."
)
LEVELS = Limit(
    200,
    "levels in a column of text",
    "If it holds numbers, write them without a unit. Else group its values.",
)
COLUMNS = Limit(20_000, "columns", "Check that the file has line ends, or drop the columns not needed.")
LINE_BYTES = Limit(4 * 2**20, "bytes in a line", "Check that it is a table, and that every quote is closed.")
TABLE_ROWS = Limit(50_000_000, "rows in a table that is not a log", "Check that it is the right file.")
DOCUMENT_BYTES = Limit(
    256 * 2**20, "bytes in a model, JSON or .xlsx file", "Check that it is the right file."
)
TREE_DEPTH = Limit(20, "levels of nests", r"Write a / that is part of a nest's name as \/.")
COUNT = Limit(10**18, "in one count", "Check that the column holds counts.")


def check_size(assortments: int, items: int, source: str) -> None:
    """Refuse an (assortments, items) array that would be too large, before it is made."""
    ITEMS.check(items, source)
    ASSORTMENTS.check(assortments, source)
    CELLS.check(assortments * items, source)


def all_cores() -> int:
    """Those that this process may use, by its affinity and its container's quota."""
    from loky import cpu_count  # here, so that the commands that use one core start sooner

    return int(cpu_count())
