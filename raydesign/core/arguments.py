"""Arguments as Python users pass them, turned into plain numbers, strings and lists."""

import os
from collections.abc import Iterable, Mapping
from typing import Any


def plain(value: Any) -> Any:
    """Without NumPy's and pandas' types, paths, ranges and sets, at any depth."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    for method in ("tolist", "to_list", "to_pylist"):
        if hasattr(value, method):
            found = getattr(value, method)()
            return plain(found) if isinstance(found, list) else found
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=str)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(each) for each in value]
    return value


def listed(value: Any) -> list[Any]:
    """One value stands for a list of one, and None for an empty list."""
    value = plain(value)
    return value if isinstance(value, list) else [] if value is None else [value]


def names(value: Any) -> list[str]:
    """Of columns or labels, which a DataFrame may hold as numbers."""
    return [str(each) for each in listed(value)]
