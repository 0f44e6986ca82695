"""The decorators that compile functions with numba."""

import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from choicekit.compiling.cache import CodeCache
from choicekit.compiling.store import announce

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime there is no reference counting, which otherwise costs more than a small nest's arithmetic.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_modules: set[str] = set()


def variables(count: int) -> list[int]:
    """0, 1, ... as numpy integers: for each plain one that is passed to it, numba compiles a function again."""
    return cast(list[int], list(np.arange(count, dtype=np.int64)))


def compiled(function: Function) -> Function:
    """For functions that only compiled code calls."""
    _modules.add(function.__module__)
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """For callers of the large functions, which numba would otherwise optimise again for each of them."""
    _modules.add(function.__module__)
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compiled once and kept on disk, with all it calls; or for each process, if no folder can be written."""
    package = function.__module__.rpartition(".")[0]
    return entry_point_with(*(name for name in _modules if name.startswith(package)))(function)


def entry_point_with(*called: str) -> Callable[[Function], Function]:
    """For a function that calls compiled code of just these modules, whichever others are loaded."""
    return lambda function: _kept(function, sorted({*called, function.__module__, __name__}))


def c_function(function: Callable[[Any, Any], None]) -> Any:
    """For `standalone`: a C function of a list of addresses and a list of integers."""
    signature = "void(CPointer(voidptr), CPointer(int64))"
    return numba.cfunc(signature, **{name: _OPTIONS[name] for name in ("error_model", "fastmath")})(function)


def _kept(function: Function, modules: list[str]) -> Function:
    event.register("numba:compile", _Announcer(function))  # type: ignore[no-untyped-call]
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = CodeCache(function, "".join(inspect.getsource(sys.modules[name]) for name in modules))
    return cast(Function, dispatcher)


class _Announcer(event.Listener):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func is self.function:
            announce()

    def on_end(self, ended: Any) -> None:
        pass
