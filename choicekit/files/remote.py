"""Object stores and web addresses, through polars' own readers and their usual credentials."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import polars as pl

from choicekit.errors import InputError
from choicekit.files.blocks import regrouped
from choicekit.files.sources import Source
from choicekit.tables.table import FrameRows

_BATCH_ROWS = 100_000


@contextmanager
def _fetching(source: Source) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ImportError) as error:
        cause = " ".join(str(error).replace(source.path, source.name).split())[:300]
        if query := source.path.partition("?")[2]:
            cause = cause.partition(query[:8])[0]
        raise InputError(
            f"cannot read {source.name}: {cause}. Check the address and the store's credentials; "
            "text there must be UTF-8."
        ) from None


def list_objects(source: Source) -> list[str]:
    """The objects that a pattern stands for."""
    # polars has no public way to list them, short of reading them all.
    from polars.io._expand_paths import _expand_paths

    with _fetching(source):
        return sorted(_expand_paths(source.path).collect().to_series())


def remote_blocks(source: Source) -> Iterator[bytes]:
    """As text, so that a remote CSV gets the same checks as a local one."""
    with _fetching(source):
        batches = pl.scan_lines(source.path, glob=False).collect_batches(chunk_size=_BATCH_ROWS, lazy=True)
        yield from regrouped(batch.to_series().str.join("\n").item().encode() + b"\n" for batch in batches)


def remote_parquet(source: Source) -> FrameRows:
    with _fetching(source):
        frame = pl.scan_parquet(source.path, glob=False, hive_partitioning=False)
    return FrameRows(frame, partial(_fetching, source))
