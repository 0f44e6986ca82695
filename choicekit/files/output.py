"""Where output goes: streams, which get it as it comes, and files, which appear whole or not at all."""

import errno
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Self

from choicekit.errors import InputError
from choicekit.files.cures import cause_and_cure
from choicekit.files.drafts import Draft, clear_dead_drafts
from choicekit.files.sources import Source, is_url

STDOUT = "-"
_DESCRIPTOR = re.compile(r"(?P<process>/dev|/proc/\d+)(/task/\d+)?/fd/(?P<number>\d{1,9})")


def check_writable(path: str) -> None:
    """Refuse a path that cannot be written, before the work is done."""
    if is_url(path):
        raise InputError(
            f"cannot write {Source.at(path).name}: output goes to a local file or stdout. "
            "Pipe it to your store's client."
        )
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"cannot write {path!r}: it is a folder. Give a file name.")
    with _reported(path):
        place = _followed(path)
        if (number := _own_descriptor(place)) is not None:
            with suppress(BrokenPipeError):
                os.write(number, b"")
            return
        if os.path.exists(place) and not os.access(place, os.W_OK):
            with suppress(PermissionError):
                os.close(os.open(place, os.O_WRONLY))  # tells of a read-only file system
            raise InputError(
                f"cannot write {path}: it is read-only. Make it writable, or choose another name."
            )
        if _is_stream(place):
            return
        folder = os.path.dirname(place) or "."
        try:
            Draft(place).discard()
        except FileNotFoundError:
            if os.path.isdir(folder):
                raise InputError(
                    f"cannot write {path}: no file can be made in {folder}. Write elsewhere."
                ) from None
            raise InputError(
                f"cannot write {path}: the folder {folder} does not exist. Make it first."
            ) from None
        except PermissionError:
            raise InputError(
                f"cannot write {path}: you have no permission to make files in the folder {folder}. "
                "Make it writable, or write elsewhere."
            ) from None


class Outputs:
    """As a context manager, publishes what was written unless an exception ends the block."""

    def __init__(self) -> None:
        self._drafts: list[tuple[str, Draft]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(publish=kind is None)

    def close(self, publish: bool) -> None:
        drafts, self._drafts = self._drafts, []
        try:
            # Copies go first, as they can still meet a full disk.
            for path, draft in sorted(drafts, key=lambda entry: entry[1].renames) if publish else ():
                with _reported(path):
                    draft.publish()
        finally:
            for _, draft in drafts:
                draft.discard()

    def write(self, path: str, pieces: Iterable[bytes]) -> None:
        if path != STDOUT:
            check_writable(path)
        with _reported("stdout" if path == STDOUT else path), self._opened(path) as file:
            for piece in pieces:
                try:
                    _write_all(file, piece)
                except BrokenPipeError:  # a reader that has seen enough, as `head` does, is no error
                    return

    @contextmanager
    def _opened(self, path: str) -> Iterator[IO[bytes]]:
        """Unbuffered, so that nothing is left to fail when it is closed."""
        if path == STDOUT:
            yield _stdout()
        elif (number := _own_descriptor(place := _followed(path))) is not None:
            # Opened again by its name, it would have a position of its own.
            with open(number, "wb", buffering=0, closefd=False) as stream:
                yield stream
        elif _is_stream(place):
            with open(place, "ab", buffering=0) as stream:
                yield stream
        else:
            clear_dead_drafts(os.path.dirname(place) or ".")
            self._drafts.append((path, draft := Draft(place)))
            yield draft.file
            os.fsync(draft.file.fileno())


def _stdout() -> IO[bytes]:
    if sys.stdout is None:
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    with suppress(BrokenPipeError):
        sys.stdout.flush()
    return getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)


def _write_all(file: IO[bytes], piece: bytes) -> None:
    """An unbuffered file may take only a part, and tell why only at the next try."""
    left = memoryview(piece)
    while left:
        if not (written := file.write(left)):
            raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        left = left[written:]


def _followed(path: str) -> str:
    """Where a chain of links ends, or the descriptor on its way: the file behind that is not ours to replace."""
    with suppress(FileNotFoundError, PermissionError):
        os.stat(path)  # refuses a circle, and a name that is too long
    while not _as_descriptor(path) and os.path.islink(path):
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return path


def _as_descriptor(path: str) -> re.Match[str] | None:
    folder, name = os.path.split(path)
    return _DESCRIPTOR.fullmatch(os.path.join(os.path.realpath(folder), name))


def _own_descriptor(path: str) -> int | None:
    found = _as_descriptor(path)
    return (
        int(found["number"])
        if found and found["process"] in ("/dev", os.path.realpath("/proc/self"))
        else None
    )


def _is_stream(path: str) -> bool:
    return bool(_as_descriptor(path)) or (os.path.exists(path) and not os.path.isfile(path))


@contextmanager
def _reported(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause_and_cure(error)}") from None
