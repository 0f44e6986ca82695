"""Where input comes from: files, pipes, globs, partitioned folders and object stores."""

import glob
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Self
from urllib.parse import unquote

from choicekit.errors import InputError, did_you_mean, name_some, warn
from choicekit.files.cures import cause_and_cure
from choicekit.files.drafts import OPEN_FILES
from choicekit.files.selection import is_hidden_from, is_unfinished, table_files, versioned_table

STDIN = "-"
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
        unnamed = os.path.isdir(OPEN_FILES)  # so that a kill leaves nothing behind
        with scratch_space():
            create = tempfile.TemporaryFile if unnamed else tempfile.NamedTemporaryFile
            copy: IO[bytes] = stack.enter_context(create(prefix="choicekit-"))
            copy.writelines(blocks)
            copy.flush()
        return Source(f"{OPEN_FILES}/{copy.fileno()}" if unnamed else copy.name, self.name)


@contextmanager
def scratch_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = cause_and_cure(error, "point TMPDIR at another folder")
        raise InputError(f"cannot write a scratch file: {cure}") from None


def identity(path: str) -> tuple[int, int] | None:
    """The device and inode of a regular file, which are the same for all its names."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == STDIN else os.stat(re.sub("^file:(?=/)", "", path))
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def expand(path: str) -> list[Source]:
    """The files that a name, a pattern or a folder stands for."""
    return [Source.at(file) for file in (_objects(path) if is_url(path) else _files(path))]


def refuse_repeats(sources: Sequence[Source]) -> None:
    """Refuse a file that is given twice, and warn of those that may hold the same rows as others."""
    seen: dict[object, str] = {}
    for source in sources:
        if (key := identity(source.path) or source.path) in seen:
            also = "" if seen[key] == source.name else f", also as {seen[key]}"
            raise InputError(f"{source.name} is given twice{also}, and would count twice. Give it once.")
        seen[key] = source.name
    if len(sources) > 1:
        _warn_of_strays([source.name for source in sources])


def _warn_of_strays(paths: Sequence[str]) -> None:
    """A pattern that the shell has expanded comes as plain names, and those are read whatever they are."""
    strays = [path for path in paths if is_unfinished(os.path.basename(path)) or "/_temporary/" in f"/{path}"]
    if 0 < len(strays) < len(paths):
        warn(
            f"counted {name_some(strays, 3)}: named like an unfinished file. A pattern in quotes skips those."
        )
    if table := versioned_table((os.path.dirname(path) for path in paths if os.path.isfile(path)), glob.glob):
        warn(f"counted files of {table}, a versioned table, which may hold deleted rows. Export it first.")


def _files(path: str) -> list[str]:
    if os.path.isdir(path):
        return table_files(path, lambda name: [path] if name == path else _matches(name), _files_under)
    if os.path.lexists(path) or not glob.has_magic(path):
        return [path]
    _warn_of_closed_folders(path)
    return table_files(path, _matches, _files_under)


def _matches(pattern: str) -> list[str]:
    """`**` reaches the files of every folder by itself."""
    found = set(glob.glob(pattern, recursive=True))
    return [match for match in found if "**" not in pattern or not os.path.isdir(match)]


def _files_under(folder: str) -> list[str] | None:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.")

    if not os.path.isdir(folder):
        return None
    tree = os.walk(folder, onerror=refuse, followlinks=True)
    return [os.path.join(parent, name) for parent, _, names in tree for name in names]


def _warn_of_closed_folders(pattern: str) -> None:
    """`glob` passes over them in silence."""
    parts = pattern.split("/")
    closed = {
        folder
        for end, part in enumerate(parts)
        for folder in glob.glob("/".join([*parts[: end + (part == "**")], ""]), recursive=True)
        if not os.access(folder, os.R_OK | os.X_OK if glob.has_magic(part) else os.X_OK)
        and not is_hidden_from(pattern, folder)
    }
    if closed:
        warn(f"skipped {name_some(sorted(closed), 3)}: you have no permission to look inside.")


def _objects(url: str) -> list[str]:
    from choicekit.files.listing import object_files

    return [url] if url.startswith("http") else object_files(url)
