"""One way to compile kernels."""

import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])

_USER = os.getuid() if hasattr(os, "getuid") else ""
_SCALARS = {
    "f4": numba.float32,
    "f8": numba.float64,
    "i8": numba.int64,
    "u8": numba.uint64,
    "b1": numba.boolean,
}


def _argument_type(code: str) -> Any:
    scalar, dimensions = _SCALARS[code[:2]], code.count(":")
    return numba.types.Array(scalar, dimensions, "C", readonly=True) if dimensions else scalar


def kernel(arguments: str = "", *, reorder: bool = False) -> Callable[[Function], Function]:
    """Compile once per machine. `arguments` such as "f8:: i8" means a matrix and an integer.

    They are declared read-only, which also accepts writable arrays: otherwise arrays from Ray's
    object store would compile a second version. Kernels that only other kernels call need none.
    `reorder` lets the compiler reorder arithmetic, so that it can use SIMD in a sum.
    """
    signatures = [tuple(map(_argument_type, arguments.split()))] if arguments else None
    fastmath = {"reassoc", "contract", "arcp", "afn", "nsz", "nnan", "ninf"} if reorder else False
    compile_ = numba.njit(signatures, cache=True, fastmath=fastmath, error_model="numpy")

    def compile_once(function: Function) -> Function:
        # Workers that start together wait for the first one's cache, and do not all compile.
        with FileLock(f"{tempfile.gettempdir()}/raydesign-kernels-{_USER}.lock"):
            return cast(Function, compile_(function))

    return compile_once
