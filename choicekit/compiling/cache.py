"""A cache for numba's functions.

numba's own reads only a folder that it can write, runs damaged code unchecked, and notices changes to one source file
only.
"""

import inspect
import pickle
import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from choicekit.compiling.store import Stored


class CodeCache(NullCache):
    """`sources` is the text of the function and of all that it calls."""

    def __init__(self, function: Callable[..., Any], sources: str) -> None:
        self._function, self._sources = function, sources

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (data := self._stored(sig, target_context.codegen()).read()) is None:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(data))  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses that hold in this process only
            self._stored(sig, cres.codegen).write(serialize.dumps(cres._reduce()))  # type: ignore[no-untyped-call]

    def _stored(self, signature: Any, codegen: Any) -> Stored:
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        key = [self._sources, str(signature), codegen.magic_tuple(), versions]
        return Stored(self._function.__name__, inspect.getfile(self._function), key)
