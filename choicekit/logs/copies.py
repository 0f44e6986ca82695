"""Files of a log that hold the same rows, in whatever format, as when one day was exported twice."""

from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from choicekit.tables import ids
from choicekit.tables.chunks import ROW, SAMPLE_ROWS
from choicekit.tables.table import Table


class Copies:
    """Files are suspect if their counts are equal. Only then are their first rows compared, in every column."""

    def __init__(self) -> None:
        self._sums = defaultdict[int, tuple[float, ...]](lambda: (0, 0, 0))

    def add(self, rows: pl.DataFrame) -> None:
        """`rows` are valid rows of a summary, each with its `name` and its `option`."""
        mark = ((pl.col("name").hash() ^ pl.col("option").hash(1)) % 2**24).cast(pl.Int64) * pl.col("rows")
        for source, *sums in (
            rows.group_by("source").agg(mark.sum(), pl.col("rows", "count").sum()).iter_rows()
        ):
            self.add_sums(source, *sums)

    def add_sums(self, source: int, *sums: float) -> None:
        """A mark of some rows' content, their number and their count, each of which adds up over the rows."""
        self._sums[source] = tuple(map(sum, zip(self._sums[source], sums, strict=True)))

    def found(self, tables: Sequence[Table]) -> tuple[tuple[str, str], ...]:
        """The name of each copy, after that of the first file like it."""
        suspects, pairs = defaultdict[tuple[float, ...], list[Table]](list), []
        for source, sums in sorted(self._sums.items()):
            if not tables[source].is_pipe and sums[1] >= 2:  # one row may be chance
                suspects[sums].append(tables[source])
        for alike in (alike for alike in suspects.values() if len(alike) > 1):
            samples = [_first_rows(table) for table in alike]
            shared = [
                title for title in samples[0] if all(_comparable(title, samples[0], own) for own in samples)
            ]
            first: dict[int, Table] = {}
            for table, sample in zip(alike, samples, strict=True):
                texts = pl.DataFrame(
                    [ids.apply(ids.tidy, table.text(sample[title])).alias(title) for title in shared]
                )
                if shared and (twin := first.setdefault(int(texts.hash_rows().sum()), table)) is not table:
                    pairs.append((twin.name, table.name))
        return tuple(pairs)


def _first_rows(table: Table) -> dict[str, pl.Series]:
    sample = table.sample()
    assert sample is not None
    with table.reading():
        rows = sample.head(SAMPLE_ROWS // 20).collect().drop(ROW)
    titles = zip(table.rows.header, rows.iter_columns(), strict=False)  # but not those that folders stand for
    return {title: column for title, column in titles if not column.dtype.is_nested()}


def _comparable(title: str, one: dict[str, pl.Series], other: dict[str, pl.Series]) -> bool:
    """Times and fractions are spelled in too many ways to compare across formats."""
    kinds = {own[title].dtype for own in (one, other) if title in own}
    return title in other and (
        len(kinds) == 1 or all(kind == pl.String or kind.is_integer() for kind in kinds)
    )
