"""Load XGBoost, or say how to repair it. Its wheel for macOS needs an OpenMP that it lacks."""

import ctypes
import importlib.util
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from raydesign.core.errors import RaydesignError

ROWS_FOR_TREES = 5000
"""From this many outcomes on, the learner `auto` fits trees too."""


def load_xgboost() -> ModuleType:
    try:
        import xgboost  # Slow to import, and ATE analyses never need it.
    except Exception as error:  # Its own errors cannot be named without it.
        cause = str(error).strip().rpartition("\n")[2]
        raise RaydesignError(
            "XGBoost cannot be loaded. On macOS run `brew install libomp`, and elsewhere install "
            "XGBoost again, on every node. The learners risk and linear work without it. "
            f"({type(error).__name__}: {cause:.300})"
        ) from error
    return xgboost


def require_xgboost() -> None:
    """Its native library loads in milliseconds, where the import takes a second."""
    if not _native_library_loads():
        load_xgboost()  # It may keep the library elsewhere, so only it can tell.


def require_libraries(learners: Iterable[str], rows: int = 0) -> None:
    """For fitting these learners to so many outcomes."""
    if any(name in ("t", "s") or (name == "auto" and rows >= ROWS_FOR_TREES) for name in learners):
        require_xgboost()


def _native_library_loads() -> bool:
    found = importlib.util.find_spec("xgboost")
    if not found or not found.origin:
        return False
    try:
        return any(ctypes.CDLL(str(f)) for f in Path(found.origin).parent.glob("lib/*xgboost.*"))
    except OSError:
        return False
