"""Compiled code on disk.

numba's own cache reads only a folder that it can write, runs damaged code unchecked, and notices changes to one
source file only. This one keeps each result in a file named after all that it depends on, under a checksum.
"""

import hashlib
import inspect
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core import compiler, config, serialize
from numba.core.caching import NullCache
from numba.misc.appdirs import AppDirs

from choicekit.errors import warn

_DIGEST_BYTES = hashlib.sha256().digest_size


class CodeCache(NullCache):
    """`sources` is the text of the function and of all that it calls."""

    def __init__(self, function: Callable[..., Any], sources: str) -> None:
        self._function, self._sources = function, sources

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        for path in self._paths(sig, target_context.codegen()):
            try:
                with open(path, "rb") as file:
                    digest, data = file.read(_DIGEST_BYTES), file.read()
            except OSError:
                continue
            if digest == _digest(path, data):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(data))  # type: ignore[no-untyped-call]
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        *_, path = self._paths(sig, cres.codegen)
        draft, data = f"{path}.{secrets.token_hex(4)}.part", serialize.dumps(cres._reduce())  # type: ignore[no-untyped-call]
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(draft, "xb") as file:
                file.write(_digest(path, data) + data)
            os.replace(draft, path)
        except OSError as error:
            with suppress(OSError):
                os.unlink(draft)
            warn(
                f"cannot keep the compiled code in {os.path.dirname(path)}: {error.strerror}. Every run will "
                "compile it again, until NUMBA_CACHE_DIR names a folder that can be written."
            )

    def _paths(self, signature: Any, codegen: Any) -> Iterator[str]:
        """In numba's folders and its order, up to the first that can be written."""
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        key = repr([self._sources, str(signature), codegen.magic_tuple(), versions])
        name = f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"
        beside = os.path.join(os.path.dirname(inspect.getfile(self._function)), "__pycache__")
        own = AppDirs("numba", appauthor=False).user_cache_dir  # type: ignore[no-untyped-call]
        for folder in filter(None, [config.CACHE_DIR, beside, own]):  # type: ignore[attr-defined]
            yield os.path.join(folder, name)
            with suppress(OSError):
                os.makedirs(folder, exist_ok=True)
                if os.access(folder, os.W_OK | os.X_OK):
                    return


def _digest(path: str, data: bytes) -> bytes:
    return hashlib.sha256(os.path.basename(path).encode() + data).digest()
