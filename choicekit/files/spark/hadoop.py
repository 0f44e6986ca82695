"""The cluster's file systems, as Spark's driver sees them."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

from choicekit.errors import InputError
from choicekit.files.selection import table_files
from choicekit.files.sources import Source, expand
from choicekit.files.spark.session import cause_of

# Hadoop would check a local file against a `.crc` beside it, which goes stale when any other program writes the file.
WITHOUT_CRC_FILES = {
    "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
    "fs.file.impl.disable.cache": "true",
}
_ADDRESS = re.compile(r"(?!https?:)[a-z][a-z0-9]+:/")
_DENIED = re.compile(r"AccessControlException|AccessDenied|Permission denied")


def spark_sources(session: Any, path: str) -> list[Source]:
    """The files that a name, an address, a pattern or a folder stands for."""
    if not _ADDRESS.match(path):
        return expand(path)
    with _reported(path):
        system, location = _located(session, path)
        # As on disk, a name that exists is no pattern.
        name = str(system.makeQualified(location)) if system.exists(location) else None

        def matches(pattern: str) -> list[str]:
            try:
                return [name] if pattern == name else _matches(session, pattern)
            except Exception as error:
                if pattern == path or not _DENIED.search(str(error)):
                    raise
                return []  # the folders above the address may be closed to this user

        files = table_files(name or path, matches, partial(_files_under, session))
    return [HadoopSource(file, file, session) for file in files]


def qualified(session: Any, path: str) -> str:
    """The path as a full, escaped URL. One without a scheme is on this machine, as for the local engine."""
    if not _ADDRESS.match(path):
        return Path(os.path.abspath(path)).as_uri()
    system, location = _located(session, path)
    return str(system.makeQualified(location).toUri())


def literal(path: str) -> str:
    """The pattern of Hadoop that matches only this path."""
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", path)


@dataclass(frozen=True)
class HadoopSource(Source):
    session: Any = field(default=None, compare=False)

    @property
    def is_pipe(self) -> bool:
        return False

    @property
    def is_remote(self) -> bool:
        return False

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with _reported(self.name), io.BufferedReader(_HadoopFile(*_located(self.session, self.path))) as file:
            yield file


@contextmanager
def _reported(path: str) -> Iterator[None]:
    from py4j.protocol import Py4JError  # type: ignore[import-untyped, import-not-found, unused-ignore]

    try:
        yield
    except Py4JError as error:
        raise InputError(f"cannot read {path}: {cause_of(error)}.") from None


def _located(session: Any, path: str) -> tuple[Any, Any]:
    """The file system of a path, and the path as Hadoop's own type."""
    location = session._jvm.org.apache.hadoop.fs.Path(path)
    system = location.getFileSystem(session._jsc.hadoopConfiguration())
    return system.getRawFileSystem() if path.startswith("file:") else system, location


def _matches(session: Any, pattern: str) -> list[str]:
    """Hadoop takes `**` for `*`, so each depth is asked for in turn."""
    above, deep, below = f"{pattern}/".partition("/**/")
    if not deep:
        return [str(match.getPath()) for match in _statuses(session, pattern)]
    found: set[str] = set()
    while any(match.isDirectory() for match in _statuses(session, above)):
        found.update(_matches(session, f"{above}/{below.rstrip('/') or '*'}"))
        above += "/*"
    return [path for path in found if not _is_folder(session, path)]


def _statuses(session: Any, pattern: str) -> list[Any]:
    """Hadoop refuses `[[]`, which is how Python's patterns spell a bracket, and a brace that stands alone."""
    pattern = re.sub(r"\[\[\]|\{(?!.*\})", lambda found: literal(found[0][0]), pattern)
    system, location = _located(session, pattern)
    return list(system.globStatus(location) or ())


def _is_folder(session: Any, path: str) -> bool:
    system, location = _located(session, path)
    return bool(system.getFileStatus(location).isDirectory())


def _files_under(session: Any, path: str) -> list[str] | None:
    if not _is_folder(session, path):
        return None
    system, location = _located(session, path)
    listing, found = system.listFiles(location, True), []
    while listing.hasNext():
        found.append(str(listing.next().getPath()))
    return found


class _HadoopFile(io.RawIOBase):
    def __init__(self, system: Any, location: Any) -> None:
        self._size, self._stream = system.getFileStatus(location).getLen(), system.open(location)
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        self._stream.seek(self._position)
        data = self._stream.readNBytes(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()
