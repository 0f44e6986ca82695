"""Where input comes from: files, pipes, globs, partitioned folders and object stores."""

import glob
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self
from urllib.parse import unquote

from choicekit.errors import InputError, did_you_mean, name_some, warn

STDIN = "-"
_DATA_SUFFIXES = {"", ".csv", ".tsv", ".tab", ".txt", ".dat", ".parquet", ".pq", ".jsonl", ".ndjson", ".json"}
_DATA_SUFFIXES |= {".xlsx", ".gz", ".zst", ".zstd", ".bz2", ".xz", ".zip"}
_TABLE_FORMAT_MARKS = ["_delta_log", ".hoodie"]
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_url(path: str) -> bool:
    return bool(re.match(r"[a-z][a-z0-9]+://", path))


@dataclass(frozen=True)
class Source:
    path: str
    name: str

    @classmethod
    def at(cls, path: str) -> Self:
        # A URL's query may hold a signature.
        return cls(path, "stdin" if path == STDIN else path.partition("?")[0] if is_url(path) else path)

    @property
    def is_pipe(self) -> bool:
        return self.path == STDIN or not (is_url(self.path) or os.path.isfile(self.path))

    @property
    def partition(self) -> dict[str, str | None]:
        """The columns that folders such as `arm=control/` stand for."""
        pairs = [part.split("=", 1) for part in re.split(r"[/\\]", self.name)[:-1] if "=" in part]
        return {unquote(key): None if value == _NULL_PARTITION else unquote(value) for key, value in pairs}

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        if self.path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("- means stdin, but nothing is piped in. Give a file name, or pipe the data.")
        try:
            with ExitStack() as stack:
                yield sys.stdin.buffer if self.path == STDIN else stack.enter_context(open(self.path, "rb"))
        except FileNotFoundError:
            folder, name = os.path.split(self.path)
            siblings = os.listdir(folder or ".")[:2000] if os.access(folder or ".", os.R_OK | os.X_OK) else []
            raise InputError(
                f"{self.name} does not exist{did_you_mean(name, siblings)}. Check the path."
            ) from None
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror or error}.") from None

    def rereadable(self, stack: ExitStack) -> "Source":
        """A pipe is copied to a scratch file that lasts as long as `stack`."""
        if not self.is_pipe:
            return self
        with self.opened() as stream:
            return self.copied(iter(lambda: stream.read(2**20), b""), stack)

    def copied(self, blocks: Iterable[bytes], stack: ExitStack) -> "Source":
        with scratch_space():
            copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="choicekit-"))  # noqa: SIM115
            copy.writelines(blocks)
            copy.flush()
        return replace(self, path=copy.name)


@contextmanager
def scratch_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write a scratch file: {error.strerror}. Free some space, or point TMPDIR at another folder."
        ) from None


def identity(path: str) -> tuple[int, int] | None:
    """The same for all the names of one regular file."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == STDIN else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def expand(paths: Iterable[str]) -> list[Source]:
    """The files that some names, globs and folders stand for. None may come twice, as it would count twice."""
    found = [file for path in paths for file in _files(path)]
    seen: dict[object, str] = {}
    for path in found:
        if (key := identity(path) or path) in seen:
            also = "" if seen[key] == path else f", also as {seen[key]}"
            raise InputError(
                f"{Source.at(path).name} is given twice{also}, and would count twice. Give it once."
            )
        seen[key] = path
    return [Source.at(path) for path in found]


def _files(path: str) -> list[str]:
    if os.path.isdir(path):
        return _folder(path)
    if is_url(path) or os.path.lexists(path) or not glob.has_magic(path):
        return [path]
    matches = [match for match in sorted(glob.glob(path, recursive=True)) if not is_bookkeeping(match)]
    if "**" in path:
        matches = [match for match in matches if not os.path.isdir(match)]
    if not matches:
        raise InputError(f"no file matches {path}. Check the pattern.")
    return [file for match in matches for file in _files(match)]


def is_bookkeeping(path: str) -> bool:
    """`_SUCCESS`, `.part-0.crc` and the like."""
    return Path(path).name.startswith(("_", ".", "~$"))


def _folder(path: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.")

    files: list[str] = []
    others: list[str] = []
    for folder, folders, names in os.walk(path, onerror=refuse, followlinks=True):
        if set(folders) & set(_TABLE_FORMAT_MARKS):
            raise InputError(
                f"{folder} is a versioned table, whose files may hold deleted rows. Export it first."
            )
        folders[:] = [name for name in folders if not is_bookkeeping(name) or "=" in name]
        for name in (name for name in names if not is_bookkeeping(name)):
            (files if Path(name).suffix.lower() in _DATA_SUFFIXES else others).append(
                os.path.join(folder, name)
            )
    if not files:
        raise InputError(f"the folder {path} holds no CSV, Parquet or JSON Lines file. Check the path.")
    if others:
        warn(f"skipped {name_some(sorted(others), 3)}: not named like a table.")
    return sorted(files)
