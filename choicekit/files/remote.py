"""Object stores and web addresses, through polars' own readers and their usual credentials."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import polars as pl

from choicekit.errors import InputError
from choicekit.tables.chunks import FrameRows

_BATCH_ROWS = 100_000


@contextmanager
def _fetching(url: str) -> Iterator[None]:
    """A URL's query may hold a signature, so no message shows it."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ImportError) as error:
        name, _, query = url.partition("?")
        cause = " ".join(str(error).replace(url, name).split())[:300]
        raise InputError(
            f"cannot read {name}: {cause.partition(query[:8])[0] if query else cause}. "
            "Check the address and the store's credentials; text there must be UTF-8."
        ) from None


def list_objects(pattern: str) -> list[str]:
    """The objects that a pattern stands for."""
    with _fetching(pattern):
        # polars has no public way short of reading them all, and another library would look for other credentials.
        from polars.io._expand_paths import _expand_paths

        return sorted(_expand_paths(pattern).collect().to_series())


def is_object(url: str) -> bool:
    """Whether there is something to read. Some stores mark a folder by an empty object."""
    try:
        return not pl.scan_lines(url, glob=False).head(1).collect().is_empty()
    except (pl.exceptions.PolarsError, OSError) as error:
        return "invalid utf8" in str(error)


def remote_text(url: str) -> Iterator[bytes]:
    """The lines as they are, so that a remote CSV gets the same checks as a local one."""
    with _fetching(url):
        for batch in pl.scan_lines(url, glob=False).collect_batches(chunk_size=_BATCH_ROWS, lazy=True):
            yield batch.to_series().str.join("\n").item().encode() + b"\n"


def remote_parquet(url: str) -> FrameRows:
    """polars verifies no checksums here, and gives no way to fetch the bytes for a reader that does."""
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")  # or a zone such as +05:30 stops it
    with _fetching(url):
        frame = pl.scan_parquet(url, glob=False, hive_partitioning=False)
        kinds = enumerate(frame.collect_schema().dtypes())
        in_utc = (
            pl.nth(n).to_physical().cast(pl.Datetime(k.time_unit))
            for n, k in kinds
            if isinstance(k, pl.Datetime)
        )
        return FrameRows(frame.with_columns(in_utc), partial(_fetching, url))
