"""The tables of `identify-nests`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from choicekit.arrays import Floats, row_chunks
from choicekit.models.nested import nest_names
from choicekit.models.tree import path_name
from choicekit.nests.partition import Partition, TreePartition, WeighedPartition
from choicekit.tables.ids import named

_DIGITS = 4  # the sampling error of a probability is far larger


def nests_frame(
    items: Sequence[str], found: Partition, descriptions: Mapping[str, str] | None = None
) -> pl.DataFrame:
    """Nest by nest. Only the likelihood search has a confidence. `descriptions` are by the nest's name."""
    if isinstance(found, TreePartition):
        nests = pl.Series([path_name(path) for path in found.model.tree.paths])
    else:
        nests = named(found.labels, nest_names(found.labels))
    frame = pl.DataFrame({"item": list(items), "nest": nests})
    if isinstance(found, WeighedPartition):
        frame = frame.with_columns(confidence=found.confidence.round(_DIGITS))
    if descriptions is not None:
        frame = frame.with_columns(
            description=pl.Series([descriptions.get(n) for n in nests], dtype=pl.String)
        )
    return frame.sort("nest", maintain_order=True)


def evidence_frames(items: Sequence[str], evidence: Floats) -> Iterator[pl.DataFrame]:
    for rows in row_chunks(len(items), len(items)):
        first, second = np.nonzero(np.arange(len(items))[rows, None] < np.arange(len(items)))
        first += rows.start
        values = evidence[first, second].round(_DIGITS + 2)
        yield pl.DataFrame(
            {"item_a": named(first, items), "item_b": named(second, items), "evidence": values}
        )
