"""`Shelf`: brings together the rows that share a key, however many there are and in whatever order."""

import io
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import IO

import polars as pl

Scratch = Callable[[], IO[bytes]]

_PARTS = 64
_HELD_BYTES = 32 * 2**20


class Shelf:
    """Beyond a few megabytes the rows are split by a hash of the key, and put away in a scratch file."""

    def __init__(self, key: str, scratch: Scratch) -> None:
        self._key, self._scratch = key, scratch
        self._held: list[pl.DataFrame] = []
        self._held_bytes = 0.0
        self._file: IO[bytes] | None = None
        self._places: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def put(self, frame: pl.DataFrame) -> None:
        self._held.append(frame)
        self._held_bytes += frame.estimated_size() + 16 * frame.height * frame.width
        if self._held_bytes > _HELD_BYTES:
            self._put_away()

    def parts(self) -> Iterator[pl.DataFrame]:
        """Frames such that all the rows of a key are in one."""
        if self._file is None:
            if self._held:
                yield pl.concat(self._held)
            return
        self._put_away()
        with self._file as file:
            for places in self._places.values():
                frames = []
                for offset, size in places:
                    file.seek(offset)
                    frames.append(pl.read_ipc_stream(file.read(size)))
                yield pl.concat(frames)

    def _put_away(self) -> None:
        if not self._held:
            return
        self._file = self._file or self._scratch()
        frame = pl.concat(self._held).with_columns(_part=pl.col(self._key).hash() % _PARTS)
        self._held, self._held_bytes = [], 0
        for (part,), rows in frame.partition_by("_part", as_dict=True, include_key=False).items():
            packed = io.BytesIO()
            rows.write_ipc_stream(packed, compression="lz4", compat_level=pl.CompatLevel.oldest())
            self._places[part].append((self._file.tell(), self._file.write(packed.getbuffer())))
