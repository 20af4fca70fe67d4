"""One way to compile kernels."""

import functools
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar, cast

from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {"f4": "float32", "f8": "float64", "i8": "int64", "u8": "uint64", "b1": "boolean"}
_declared: list["_Kernel"] = []


def kernel(arguments: str = "", *, reorder: bool = False) -> Callable[[Function], Function]:
    """Compile once per machine. `arguments` such as "f8:: i8" means a matrix and an integer.

    They are declared read-only, which also accepts writable arrays: otherwise arrays from Ray's
    object store would compile a second version. Kernels that only other kernels call need none.
    `reorder` lets the compiler reorder arithmetic, so that it can use SIMD in a sum.
    """

    def declare(function: Function) -> Function:
        _declared.append(_Kernel(function, arguments, reorder))
        return cast(Function, _declared[-1])

    return declare


def load_kernels() -> None:
    """All those of the modules imported so far, ahead of their first use."""
    for each in _declared:
        _ = each.compiled


class _Kernel:
    """Loads at its first call. numba takes half a second to start, and most processes call none."""

    def __init__(self, function: Callable[..., Any], arguments: str, reorder: bool) -> None:
        self._function, self._arguments, self._reorder = function, arguments, reorder
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """How numba sees it when another kernel calls it."""
        return self.compiled._numba_type_

    @functools.cached_property
    def compiled(self) -> Any:
        import numba

        codes, scratch = self._arguments.split(), _scratch_folder()
        signatures = [tuple(map(_argument_type, codes))] if codes else None
        fastmath = self._reorder and {"reassoc", "contract", "arcp", "afn", "nsz", "nnan", "ninf"}
        # Workers that start together wait for the first one's cache, and do not all compile.
        with FileLock(f"{scratch}/compiling.lock", is_singleton=True) if scratch else nullcontext():
            if scratch and not _can_cache(self._function):
                # The installation and the home folder are read-only, as in many containers.
                os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = scratch
            options = {"fastmath": fastmath, "cache": _can_cache(self._function)}
            return numba.njit(signatures, error_model="numpy", **options)(self._function)


def _argument_type(code: str) -> Any:
    import numba

    scalar, dimensions = getattr(numba, _SCALARS[code[:2]]), code.count(":")
    return numba.types.Array(scalar, dimensions, "C", readonly=True) if dimensions else scalar


def _can_cache(function: Callable[..., Any]) -> bool:
    import numba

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
