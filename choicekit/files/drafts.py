"""A file's next content, kept out of sight until it is whole.

A draft is renamed over the old file if it can be made the same in all but content. Otherwise it is copied into the old
file: one with other hard links, one that is a mount point, or one whose owner or folder this user cannot change.
"""

import errno
import os
import re
import secrets
import shutil
import signal
import stat
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

if sys.platform != "win32":
    import fcntl

OPEN_FILES = "/proc/self/fd"
_DRAFT_NAME = re.compile(r"\..*\.choicekit-[0-9a-f]{8}\.part", re.DOTALL)
_NOT_ALLOWED = {errno.EACCES, errno.EPERM, errno.EROFS}
_NOT_REPLACEABLE = {errno.EBUSY, errno.EXDEV, *_NOT_ALLOWED}
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_OF_THE_CONTENT = {"security.capability", "security.evm", "security.ima"}
_HEAD_BYTES = 512


class Draft:
    """Write to `file`, then `publish` if all went well, and `discard` in any case. `path` is no symbolic link."""

    def __init__(self, path: str) -> None:
        self.path, self._folder = path, os.path.dirname(path) or "."
        self._name: str | None = None
        exists = os.path.exists(path)
        try:
            self.file = self._create(0o600 if exists else 0o666)
            self.renames = self._take_after_old()
        except OSError as error:
            if not (exists and error.errno in _NOT_ALLOWED):
                raise
            self.file, self.renames = tempfile.TemporaryFile(buffering=0), False  # noqa: SIM115

    def publish(self) -> None:
        if not (self.renames and self._rename()):
            _overwrite(self.path, self.file)

    def discard(self) -> None:
        with suppress(OSError):
            self.file.close()
        if self._name:
            with suppress(OSError):
                os.unlink(self._name)

    def _create(self, mode: int) -> IO[bytes]:
        """Without a name if the system allows, so that not even a kill leaves it behind."""
        if hasattr(os, "O_TMPFILE") and os.path.isdir(OPEN_FILES):
            with suppress(OSError):
                return _locked(os.open(self._folder, os.O_TMPFILE | os.O_RDWR, mode))
        while True:
            name = self._new_name()
            file = _locked(
                os.open(name, os.O_CREAT | os.O_EXCL | os.O_RDWR | getattr(os, "O_BINARY", 0), mode)
            )
            if os.path.exists(name):  # else another run cleared it before it was locked
                self._name = name
                return file
            file.close()

    def _new_name(self) -> str:
        name = os.path.basename(self.path)[:50]
        return os.path.join(self._folder, f".{name}.choicekit-{secrets.token_hex(4)}.part")

    def _take_after_old(self) -> bool:
        """Whether the draft now has the old file's owner, group, ACL, other attributes and mode, and can replace it."""
        descriptor = self.file.fileno()
        try:
            old, new = os.stat(self.path), os.fstat(descriptor)
            if old.st_nlink > 1:
                return False
            if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
                os.fchown(descriptor, old.st_uid, old.st_gid)
            wanted, inherited = _attributes(self.path), _attributes(descriptor)
            for name in inherited.keys() - wanted.keys():
                os.removexattr(descriptor, name)
            for name, value in wanted.items() - inherited.items():
                os.setxattr(descriptor, name, value)
            if old.st_mode != os.fstat(descriptor).st_mode:
                os.chmod(self._name or descriptor, stat.S_IMODE(old.st_mode))
        except OSError as error:
            return error.errno == errno.ENOENT
        return True

    def _rename(self) -> bool:
        try:
            if sys.platform == "win32":
                self.file.close()  # an open file cannot be renamed there
            elif self._name is None:
                name, descriptor = self._new_name(), self.file.fileno()
                # Only with a `src_dir_fd`, which the full path overrides, does Python follow the link.
                os.link(f"{OPEN_FILES}/{descriptor}", name, src_dir_fd=descriptor)
                self._name = name
            os.replace(str(self._name), self.path)
        except OSError as error:
            if error.errno in _NOT_REPLACEABLE and os.path.exists(self.path) and not self.file.closed:
                return False
            raise
        self._name = None
        _sync(self._folder)
        return True


def clear_dead_drafts(folder: str) -> None:
    """Remove the drafts that killed runs left. A run that is alive holds a lock on its own."""
    if sys.platform == "win32":
        return
    with suppress(OSError):
        for name in filter(_DRAFT_NAME.fullmatch, os.listdir(folder)):
            with suppress(OSError), _descriptor(os.path.join(folder, name), os.O_NONBLOCK) as descriptor:
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
                os.unlink(os.path.join(folder, name))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A request to stop waits until the block has ended."""
    received: list[int] = []
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(received[0]) if received else None)
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")):
                if number and (previous := signal.getsignal(number)) is not None:
                    stack.callback(signal.signal, number, previous)
                    signal.signal(number, lambda number, _: received.append(number))
        yield


def _locked(descriptor: int) -> IO[bytes]:
    if sys.platform != "win32":
        with suppress(OSError):  # where there are no locks, no draft is cleared either
            fcntl.flock(descriptor, fcntl.LOCK_EX)
    return open(descriptor, "r+b", buffering=0)


def _attributes(file: str | int) -> dict[str, bytes]:
    """Linux keeps the ACL among them."""
    try:
        names = os.listxattr(file) if hasattr(os, "listxattr") else []
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        names = []
    return {name: os.getxattr(file, name) for name in names if name not in _OF_THE_CONTENT}


def _overwrite(path: str, draft: IO[bytes]) -> None:
    """The start is blanked first and written last, so that no reader takes a copy that was cut short for a table."""
    size = draft.seek(0, os.SEEK_END)
    draft.seek(0)
    head = draft.read(_HEAD_BYTES)
    with _descriptor(path, os.O_WRONLY) as descriptor:
        if sys.platform != "win32":
            with suppress(OSError):
                fcntl.lockf(descriptor, fcntl.LOCK_EX)  # two runs take turns
        with _uninterrupted():
            _reserve(descriptor, size)
            try:
                with open(descriptor, "wb", closefd=False) as file:
                    file.write(bytes(len(head)))
                    shutil.copyfileobj(draft, file)
                    file.truncate()
                    os.fsync(descriptor)
                    file.seek(0)
                    file.write(head)
                os.fsync(descriptor)
            except OSError as error:
                raise OSError(error.errno, f"{error.strerror}, and it is left incomplete") from None


def _reserve(descriptor: int, size: int) -> None:
    """Find that the disk is too full while the old content is still whole."""
    old_size = os.fstat(descriptor).st_size
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno in _NO_ROOM:
            os.ftruncate(descriptor, old_size)
            raise


def _sync(folder: str) -> None:
    """Else a power cut could undo the rename. Some folders cannot be opened or synced."""
    try:
        with _descriptor(folder, os.O_RDONLY) as descriptor:
            os.fsync(descriptor)
    except OSError as error:
        if error.errno in {errno.EIO, *_NO_ROOM}:
            raise


@contextmanager
def _descriptor(path: str, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
