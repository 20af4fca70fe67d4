"""Turn a name into a class: a built-in one, or a user's own `module:attribute`."""

# The mathematics imports this, and may not import pathlib.
# ruff: noqa: PTH100, PTH109, PTH113, PTH118, PTH119, PTH120

import contextlib
import hashlib
import importlib.util
import inspect
import os
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.parameters import base_name

Base = TypeVar("Base")

shipped: dict[str, Any] = {}
"""Users' objects that the driver has sent to this worker, which may be unable to import them."""


def is_plugin(name: str) -> bool:
    return ":" in base_name(name)


def resolve(kind: str, name: str, built_in: Mapping[str, str]) -> Any:
    """Built-in names map to import paths too, so that each loads its libraries only when used.
    Any parameters in the name are for the caller to pass on."""
    if not isinstance(name, str):
        raise RaydesignError(f"Give the {kind} by name, as module:attribute, and not as {name!r}.")
    if (name := base_name(name)) in built_in:
        return pkgutil.resolve_name(built_in[name])
    if name in shipped:
        return shipped[name]
    if not is_plugin(name):
        raise RaydesignError(
            f"Unknown {kind} {name!r}. {suggest(name, built_in)} "
            f"Name your own {kind} as module:attribute."
        )
    try:
        search_current_folder()
        search_also(folders_of(name))
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise RaydesignError(
            f"Cannot load the {kind} {name!r}: {error}. "
            "Its module must be installed or lie in the current folder."
        ) from error
    except Exception as error:  # The user's module runs as it is imported.
        raise RaydesignError(
            f"Cannot load the {kind} {name!r}. {type(error).__name__}: {error}."
        ) from error


def search_also(folders: Iterable[str]) -> None:
    """Last, so that a user's file is found but cannot hide a library."""
    sys.path.extend(folder for folder in dict.fromkeys(folders) if folder not in sys.path)


def search_current_folder() -> None:
    """It may have gone: Ray unpacks a job's folder again for each node that shares its disk."""
    with contextlib.suppress(FileNotFoundError):
        search_also([os.getcwd()])


def _is_library(file: str) -> bool:
    standard = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))
    own = os.path.dirname(os.path.dirname(__file__))
    folders = (*standard, *site.getsitepackages(), site.getusersitepackages(), own)
    return file.startswith(tuple(folder + os.sep for folder in folders))


def folders_of(name: str) -> list[str]:
    """Where a plug-in's neighbours lie: beside its file, and beside its outermost package."""
    module = name.partition(":")[0]
    if module in sys.modules:
        file = getattr(sys.modules[module], "__file__", None)
    else:
        file = (found := importlib.util.find_spec(module)) and found.origin
    if not isinstance(file, str) or not os.path.isfile(file) or _is_library(file):
        return []
    beside = os.path.dirname(os.path.abspath(file))
    depth = module.count(".") + os.path.basename(file).startswith("__init__.")
    return [beside, os.path.normpath(os.path.join(beside, *[os.pardir] * depth))]


def adopt(base: type[Base], thing: object) -> Base:
    """A user's object need not inherit from `base`. It gets the defaults for what it lacks."""
    if isinstance(thing, base):
        return thing
    adopted = object.__new__(base)
    offered = (name for name in dir(base) if not name.startswith("_") and hasattr(thing, name))
    vars(adopted).update({name: getattr(thing, name) for name in offered})
    return adopted


def fingerprint(name: str) -> str:
    """Changes when the user edits the object, as far as its source or its printed form shows."""
    thing = resolve("class", name, {})
    text = repr(thing) if hasattr(thing, "get_params") and not inspect.isclass(thing) else ""
    with contextlib.suppress(OSError, TypeError):
        text = inspect.getsource(thing)
    return hashlib.sha256(text.encode()).hexdigest()
