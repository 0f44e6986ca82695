"""Output: frames as the bytes of a CSV, Parquet or JSON Lines file, and files that appear whole or not at all.

Each file is written beside its place, and moved there at the end.
"""

import io
import os
import secrets
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import PurePath
from typing import IO, Self

import polars as pl

from choicekit.errors import InputError
from choicekit.files.sources import is_url
from choicekit.tables import ids

STDOUT = "-"
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")
_FORMATS = {".parquet": "parquet", ".pq": "parquet", ".tsv": "tsv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_NOT_WRITTEN = {".xlsx", ".xls", ".json", ".zip", ".bz2", ".xz"}
_COMPRESSED = {".gz", ".zst"}


def check_writable(path: str) -> None:
    """Refuse a path that cannot be written, before the work is done."""
    if is_url(path):
        raise InputError(
            f"cannot write {path}: output goes to a local file or stdout. Pipe it to your store's client."
        )
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"cannot write {path!r}: it is a folder. Give a file name.")
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise InputError(f"cannot write {path}: the folder {folder} does not exist. Make it first.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only. Choose another name.")


class Outputs:
    """As a context manager, publishes what was written unless an exception ends the block."""

    def __init__(self) -> None:
        self._staged: dict[str, str] = {}  # from each real path to its draft

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(publish=kind is None)

    def close(self, publish: bool) -> None:
        try:
            for path, draft in self._staged.items() if publish else ():
                with _reported(path):
                    os.replace(draft, path)
        finally:
            for draft in self._staged.values():
                with suppress(OSError):
                    os.unlink(draft)
            self._staged.clear()

    def write(self, path: str, pieces: Iterable[bytes]) -> None:
        if path == STDOUT:
            _write_stdout(pieces)
            return
        check_writable(path)
        with _reported(path), suppress(BrokenPipeError), self._opened(path) as file:
            file.writelines(pieces)

    @contextmanager
    def _opened(self, path: str) -> Iterator[IO[bytes]]:
        if path.startswith(_DESCRIPTORS) or (os.path.exists(path) and not os.path.isfile(path)):
            with open(path, "ab") as device:
                yield device
            return
        real = os.path.realpath(path)
        folder, name = os.path.split(real)
        self._staged[real] = draft = os.path.join(folder, f".{name[:50]}.{secrets.token_hex(4)}.part")
        with open(draft, "xb") as file:
            if os.path.exists(real):
                shutil.copymode(real, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())


def _write_stdout(pieces: Iterable[bytes]) -> None:
    """A reader that has seen enough, as `head` does, is no error."""
    with _reported("stdout"), suppress(BrokenPipeError):
        try:
            sys.stdout.buffer.writelines(pieces)
            sys.stdout.buffer.flush()
        except OSError:
            # Else Python would try again at exit, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise


@contextmanager
def _reported(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Free space, or write elsewhere."
        ) from None


def table_format(path: str) -> str:
    name = PurePath(path.lower())
    suffix = name.with_suffix("").suffix if name.suffix in _COMPRESSED else name.suffix
    if suffix in _NOT_WRITTEN:
        raise InputError(
            f"cannot write {path}: a table is not written as {suffix}. Name it .csv or .parquet."
        )
    return _FORMATS.get(suffix, "csv")


def table_bytes(frames: Iterable[pl.DataFrame], kind: str, raw_text: bool) -> Iterator[bytes]:
    if kind == "parquet":
        yield from _parquet(iter(frames))
        return
    for number, frame in enumerate(frames):
        piece = io.BytesIO()
        if kind == "jsonl":
            frame.write_ndjson(piece)
        else:
            cells = frame.with_columns(_csv_column(column, raw_text) for column in frame.iter_columns())
            if not raw_text:
                cells.columns = pl.select(ids.guard(pl.lit(pl.Series(cells.columns)))).to_series().to_list()
            cells.write_csv(piece, include_header=number == 0, separator="\t" if kind == "tsv" else ",")
        yield piece.getvalue()


def compressed(pieces: Iterable[bytes], path: str) -> Iterator[bytes]:
    """The pieces, compressed if the file's name asks for it."""
    if (suffix := PurePath(path.lower()).suffix) not in _COMPRESSED:
        yield from pieces
        return
    import zstandard

    packer = zlib.compressobj(wbits=31) if suffix == ".gz" else zstandard.ZstdCompressor().compressobj()
    yield from map(packer.compress, pieces)
    yield packer.flush()


def _csv_column(column: pl.Series, raw_text: bool) -> pl.Series:
    if column.dtype == pl.List:
        column = column.to_frame().select(ids.joined_with(pl.first(), "|")).to_series()
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return column
    texts = column.dtype.categories if isinstance(column.dtype, pl.Enum) else column.cast(pl.String)
    if not texts.str.contains(r"^(['=+\-@]|$)").any():
        return column
    text = pl.first().cast(pl.String).replace("", None)  # polars would write an empty text as ""
    return column.to_frame().select((text if raw_text else ids.guard(text)).alias(column.name)).to_series()


class _Drain(io.RawIOBase):
    """A file that keeps only what has not been taken yet."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.pieces.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        pieces, self.pieces = self.pieces, []
        return b"".join(pieces)


def _parquet(frames: Iterator[pl.DataFrame]) -> Iterator[bytes]:
    first, second = next(frames), next(frames, None)
    if second is None:
        file = io.BytesIO()
        first.with_columns(pl.selectors.enum().cast(pl.String)).write_parquet(file)
        yield file.getvalue()
        return
    import pyarrow.parquet

    # Without Arrow's own schema, a dictionary column reads back as plain text.
    drain, schema = _Drain(), first.to_arrow().schema
    with pyarrow.parquet.ParquetWriter(drain, schema, compression="zstd", store_schema=False) as writer:
        for frame in chain([first, second], frames):
            writer.write_table(frame.to_arrow())
            yield drain.take()
    yield drain.take()
