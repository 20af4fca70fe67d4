"""Find out before any work whether XGBoost loads. On macOS it needs an OpenMP that it lacks."""

import ctypes
import importlib.util
from collections.abc import Iterable
from pathlib import Path

from raydesign.learners.auto import ROWS_FOR_TREES
from raydesign.learners.boosted import load_xgboost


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
