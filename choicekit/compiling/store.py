"""Compiled code on disk: each result in a file named after all that it depends on, under a checksum."""

import hashlib
import logging
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress

from choicekit.errors import warn

_DIGEST_BYTES = hashlib.sha256().digest_size


def announce() -> None:
    """Explain the wait."""
    logging.getLogger("choicekit").info("Compiling some code for this machine. This is done once.")


class Stored:
    """The code of a function from the file `source`. `key` has the text of all that the code depends on."""

    def __init__(self, name: str, source: str, key: object) -> None:
        self._name, self._source = f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc", source

    def read(self) -> bytes | None:
        for path in self._paths():
            try:
                with open(path, "rb") as file:
                    digest, data = file.read(_DIGEST_BYTES), file.read()
            except OSError:
                continue
            if digest == self._digest(data):
                return data
        return None

    def write(self, data: bytes) -> None:
        *_, path = self._paths()
        draft = f"{path}.{secrets.token_hex(4)}.part"
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(draft, "xb") as file:
                file.write(self._digest(data) + data)
            os.replace(draft, path)
        except OSError as error:
            with suppress(OSError):
                os.unlink(draft)
            warn(
                f"cannot keep the compiled code in {os.path.dirname(path)}: {error.strerror}. Every run will "
                "compile it again, until NUMBA_CACHE_DIR names a folder that can be written."
            )

    def _paths(self) -> Iterator[str]:
        """In numba's folders and its order, up to the first that can be written."""
        beside = os.path.join(os.path.dirname(self._source), "__pycache__")
        own = os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
        for folder in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), beside, own]):
            yield os.path.join(folder, self._name)
            with suppress(OSError):
                os.makedirs(folder, exist_ok=True)
                if os.access(folder, os.W_OK | os.X_OK):
                    return

    def _digest(self, data: bytes) -> bytes:
        return hashlib.sha256(self._name.encode() + data).digest()
