"""Compiled code that runs without numba, which takes half a second and 70 MB to load.

numba compiles it once, to a plain C function of arrays that neither allocates nor raises. Later
runs load the machine code with llvmlite alone.
"""

import ctypes
import importlib
import importlib.util
import os
import platform
import re
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from choicekit.compiling.store import Stored, announce

AXES = 3  # the most that an array may have
# Outside names that the code may use: the C library's; and those for raising and freeing, which it never reaches.
_FROM_C = re.compile(r"llvm\..*|exp|log")
_UNREACHED = re.compile(
    r"_?Py.*|NRT_(Free|MemInfo_call_dtor)|numba_(gil_.*|unpickle|do_raise|runtime_build_excinfo.*)"
)
_STAND_INS = [f"choicekit_unreached_{number}" for number in range(64)]
_ENTRY = "choicekit_entry"
_lock = threading.Lock()


def call(module: str, arrays: Sequence[NDArray[Any]], also: Sequence[str] = ()) -> None:
    """Run the module's `entry(addresses, shapes)` on C-ordered arrays. `also` names the modules that it depends on."""
    assert all(array.flags.c_contiguous and array.itemsize == 8 for array in arrays)
    addresses = np.array([array.ctypes.data for array in arrays], dtype=np.uintp)
    shapes = np.array([(*array.shape, 1, 1)[:AXES] for array in arrays], dtype=np.int64)
    with _lock:
        function, _ = _loaded(module, tuple(also))
    function(addresses.ctypes.data, shapes.ctypes.data)


def _host() -> tuple[str, str]:
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    relocation = (
        "static" if platform.machine().lower() in ("x86_64", "amd64") else "default"
    )  # as numba has it
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        *_host(), 3, relocation, jit=True
    )


@cache
def _loaded(module: str, also: tuple[str, ...]) -> tuple[Any, object]:
    """The function, and what must live as long as it does."""
    specs: list[Any] = [
        importlib.util.find_spec(name) for name in (module, *also, __name__, "choicekit.compiling.compiler")
    ]
    key = (
        [spec.loader.get_source(spec.name) for spec in specs],
        llvmlite.__version__,
        llvm.get_process_triple(),
        _host(),
    )
    stored, as_function = (
        Stored(module.rpartition(".")[2], specs[0].origin, key),
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2),
    )
    if (code := stored.read()) is None:
        from choicekit.compiling.compiler import c_function

        announce()
        function = c_function(importlib.import_module(module).entry)
        assembly = llvm.parse_assembly(function.inspect_llvm())
        outside = [own for own in (*assembly.functions, *assembly.global_variables) if own.is_declaration]
        unreached = [own for own in outside if not _FROM_C.fullmatch(own.name)]
        if not all(_UNREACHED.fullmatch(own.name) for own in unreached):  # as with Intel's vector library
            return as_function(function.address), function
        for own, name in zip(unreached, _STAND_INS, strict=False):
            own.name = name
        assembly.get_function(function.native_name).name = _ENTRY
        stored.write(code := _machine().emit_object(assembly))
    for name in _STAND_INS:
        llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi.Py_FatalError, ctypes.c_void_p).value)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return as_function(engine.get_function_address(_ENTRY)), engine
