"""`Spill`: brings together the rows that share a key, however many there are and in whatever order.

polars can write partitions as quickly, but only to a folder, which a killed run would leave behind with users' ids in
it. A scratch file has no name.
"""

import io
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import IO

import polars as pl

Scratch = Callable[[], IO[bytes]]  # opens an empty scratch file

_PARTS = 64
_ROWS_AT_ONCE = 100_000
_HELD_BYTES = 32 * 2**20


class Spill:
    """Beyond a few megabytes the rows are split by a hash of the key, and written to a scratch file."""

    is_full = False

    def __init__(self, key: str, scratch: Scratch) -> None:
        self._key, self._scratch = key, scratch
        self._held: list[pl.DataFrame] = []
        self._file: IO[bytes] | None = None
        self._places = defaultdict[int, list[tuple[int, int]]](list)  # offsets and sizes, by part
        self._held_bytes = 0.0

    def add(self, frame: pl.DataFrame) -> None:
        self._held.append(frame)
        self._held_bytes += frame.estimated_size() + 16 * frame.height * frame.width
        if self._held_bytes > _HELD_BYTES:
            self._write()

    def parts(self) -> Iterator[pl.DataFrame]:
        """Give out all the rows, in frames such that all the rows of a key are in one."""
        if self._file is not None:
            self._write()
            with self._file as file:
                while self._places:
                    frames: list[pl.DataFrame] = []
                    while self._places and sum(map(len, frames)) < _ROWS_AT_ONCE:
                        frames += [_piece(file, *place) for place in self._places.popitem()[1]]
                    yield pl.concat(frames, how="diagonal")
        elif self._held:
            yield pl.concat(self._held, how="diagonal")
        self._file, self._held = None, []

    def _write(self) -> None:
        if not self._held:
            return
        self._file = self._file or self._scratch()
        frame = pl.concat(self._held, how="diagonal").with_columns(_part=pl.col(self._key).hash() % _PARTS)
        self._held, self._held_bytes = [], 0
        for (part,), rows in frame.partition_by("_part", as_dict=True, include_key=False).items():
            packed = io.BytesIO()
            rows.write_ipc_stream(packed, compression="lz4", compat_level=pl.CompatLevel.oldest())
            self._places[part].append((self._file.tell(), self._file.write(packed.getbuffer())))


def _piece(file: IO[bytes], offset: int, size: int) -> pl.DataFrame:
    file.seek(offset)
    return pl.read_ipc_stream(file.read(size))
