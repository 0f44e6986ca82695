"""Where input comes from: files, pipes, globs, partitioned folders and object stores."""

import glob
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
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
    """One file or pipe. Messages call it `name`, also when `path` is a scratch copy of it."""

    path: str
    name: str

    @classmethod
    def at(cls, path: str) -> Self:
        # A URL's query may hold a signature.
        return cls(path, "stdin" if path == STDIN else path.partition("?")[0] if is_url(path) else path)

    @property
    def is_remote(self) -> bool:
        return is_url(self.path)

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
        return Source(copy.name, self.name)


@contextmanager
def scratch_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write a scratch file: {error.strerror}. Free some space, or point TMPDIR at another folder."
        ) from None


def identity(path: str) -> tuple[int, int] | None:
    """The device and inode of a regular file, which are the same for all its names."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == STDIN else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def expand(path: str) -> list[Source]:
    """The files that a name, a pattern or a folder stands for."""
    return [Source.at(file) for file in (_objects(path) if is_url(path) else _files(path))]


def refuse_repeats(sources: Iterable[Source]) -> None:
    seen: dict[object, str] = {}
    for source in sources:
        if (key := identity(source.path) or source.path) in seen:
            also = "" if seen[key] == source.name else f", also as {seen[key]}"
            raise InputError(f"{source.name} is given twice{also}, and would count twice. Give it once.")
        seen[key] = source.name


def data_files(folder: str, paths: Iterable[str]) -> list[str]:
    """Those of the files under a folder that hold its table."""
    files: list[str] = []
    others: list[str] = []
    for path in sorted(paths):
        *folders, name = re.split(r"[/\\]", path.removeprefix(folder))
        if set(folders) & set(_TABLE_FORMAT_MARKS) or name.endswith(".metadata.json"):
            raise InputError(
                f"{folder} is a versioned table, whose files may hold deleted rows. Export it first."
            )
        if not any(map(_is_bookkeeping, [name, *(part for part in folders if "=" not in part)])):
            (files if Path(name).suffix.lower() in _DATA_SUFFIXES else others).append(path)
    if not files:
        raise InputError(f"the folder {folder} holds no CSV, Parquet or JSON Lines file. Check the path.")
    if others:
        warn(f"skipped {name_some(others, 3)}: not named like a table.")
    return files


def _is_bookkeeping(name: str) -> bool:
    """`_SUCCESS`, `.part-0.crc` and the like."""
    return name.startswith(("_", ".", "~$"))


def _files(path: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.")

    if os.path.isdir(path):
        tree = os.walk(path, onerror=refuse, followlinks=True)
        return data_files(path, (os.path.join(folder, name) for folder, _, names in tree for name in names))
    if os.path.lexists(path) or not glob.has_magic(path):
        return [path]
    matches = [
        match for match in sorted(glob.glob(path, recursive=True)) if not _is_bookkeeping(Path(match).name)
    ]
    if "**" in path:
        matches = [match for match in matches if not os.path.isdir(match)]
    if not matches:
        raise InputError(f"no file matches {path}. Check the pattern.")
    return [file for match in matches for file in _files(match)]


def _objects(url: str) -> list[str]:
    from choicekit.files.remote import list_objects

    if url.startswith("http") or (Path(url).suffix and not url.endswith("/") and not glob.has_magic(url)):
        return [url]
    is_pattern = glob.has_magic(url)
    found = list_objects(url if is_pattern else url.rstrip("/") + "/**/*")
    if not found and (is_pattern or url.endswith("/")):
        raise InputError(f"no file matches {url}. Check the address.")
    if is_pattern:
        return [path for path in found if not _is_bookkeeping(Path(path).name)]
    return data_files(url, found) if found else [url]
