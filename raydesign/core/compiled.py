"""One way to compile kernels."""

import functools
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])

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
    compile_ = functools.partial(numba.njit, signatures, fastmath=fastmath, error_model="numpy")

    def compile_once(function: Function) -> Function:
        scratch = _scratch_folder()
        # Workers that start together wait for the first one's cache, and do not all compile.
        with FileLock(f"{scratch}/compiling.lock") if scratch else nullcontext():
            if scratch and not _can_cache(function):
                # The installation and the home folder are read-only, as in many containers.
                os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = scratch
            return cast(Function, compile_(cache=_can_cache(function))(function))

    return compile_once


def _can_cache(function: Callable[..., Any]) -> bool:
    try:
        numba.njit(cache=True)(function)  # Without a signature, this compiles nothing.
    except RuntimeError:
        return False
    return True


@functools.cache
def _scratch_folder() -> str | None:
    """Only one that nobody else can write to, since numba runs what it finds in its cache."""
    user = os.getuid() if sys.platform != "win32" else None  # There, each user has a temp folder.
    try:
        folder = f"{tempfile.gettempdir()}{os.sep}raydesign-kernels-{user}"
        os.makedirs(folder, 0o700, exist_ok=True)  # noqa: PTH103  The kernels' layers avoid pathlib.
        found = os.lstat(folder)
    except OSError:
        return None
    private = user is None or (found.st_uid == user and not found.st_mode & 0o022)
    return folder if private and os.access(folder, os.W_OK) else None
