"""The tables of `identify-nests`."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from choicekit.arrays import Floats, row_chunks
from choicekit.models.nested import nest_names
from choicekit.nests.partition import Partition, Search
from choicekit.tables.ids import named

_DIGITS = 4  # the sampling error of a probability is far larger


def nests_frame(items: Sequence[str], found: Partition) -> pl.DataFrame:
    """Nest by nest. Only the likelihood search has a confidence."""
    frame = pl.DataFrame({"item": list(items), "nest": named(found.labels, nest_names(found.labels))})
    if isinstance(found, Search):
        frame = frame.with_columns(confidence=found.confidence.round(_DIGITS))
    return frame.sort("nest", maintain_order=True)


def evidence_frames(items: Sequence[str], evidence: Floats) -> Iterator[pl.DataFrame]:
    for rows in row_chunks(len(items), len(items)):
        first, second = np.nonzero(np.arange(len(items))[rows, None] < np.arange(len(items)))
        first += rows.start
        values = evidence[first, second].round(_DIGITS + 2)
        yield pl.DataFrame(
            {"item_a": named(first, items), "item_b": named(second, items), "evidence": values}
        )
