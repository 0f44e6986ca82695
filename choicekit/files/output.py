"""Output files appear whole or not at all: each is written beside its place, and moved there at the end."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Self

from choicekit.errors import InputError
from choicekit.files.sources import is_url

STDOUT = "-"
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")


def check_writable(path: str) -> None:
    """Before the work, not after it."""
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
