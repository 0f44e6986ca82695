"""The cluster's file systems, as Spark's driver sees them."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from choicekit.errors import InputError
from choicekit.files.sources import Source, data_files


def _located(session: Any, path: str) -> tuple[Any, Any]:
    """The file system of a path, and the path as Hadoop's own type."""
    location = session._jvm.org.apache.hadoop.fs.Path(path)
    return location.getFileSystem(session._jsc.hadoopConfiguration()), location


def qualified(session: Any, path: str) -> str:
    """The path as a full, escaped URL. One without a scheme is on this machine, as for the local engine."""
    if not re.match(r"[a-z][a-z0-9]+:/", path):
        return Path(os.path.abspath(path)).as_uri()
    system, location = _located(session, path)
    return str(system.makeQualified(location).toUri())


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
        with io.BufferedReader(_HadoopFile(*_located(self.session, self.path))) as stream:
            yield stream


def hadoop_sources(session: Any, url: str) -> list[Source]:
    """The files that an address, a pattern or a folder stands for."""
    system, location = _located(session, url)
    paths: list[str] = []
    for match in system.globStatus(location) or ():
        root, listing, found = str(match.getPath()), system.listFiles(match.getPath(), True), []
        while listing.hasNext():
            found.append(str(listing.next().getPath()))
        paths += data_files(root, found) if match.isDirectory() else found
    if not paths:
        raise InputError(f"no file matches {url}. Check the address.")
    return [HadoopSource(path, path, session) for path in paths]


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
