"""Turn a name into a class: a built-in one, or a user's own `module:attribute`."""

import pkgutil
from collections.abc import Mapping
from typing import Any, TypeVar

from raydesign.core.errors import RaydesignError, suggest

Base = TypeVar("Base")

shipped: dict[str, Any] = {}
"""Users' objects that the driver has sent to this worker, which may be unable to import them."""


def is_plugin(name: str) -> bool:
    return ":" in name


def resolve(kind: str, name: str, built_in: Mapping[str, str]) -> Any:
    """Built-in names map to import paths too, so that each loads its libraries only when used."""
    if name in built_in:
        return pkgutil.resolve_name(built_in[name])
    if name in shipped:
        return shipped[name]
    if not is_plugin(name):
        raise RaydesignError(
            f"Unknown {kind} {name!r}. {suggest(name, built_in)} "
            f"Name your own {kind} as module:attribute."
        )
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise RaydesignError(
            f"Cannot load the {kind} {name!r}: {error}. "
            "Its module must be installed or lie in the current folder."
        ) from error


def adopt(base: type[Base], thing: object) -> Base:
    """A user's object need not inherit from `base`. It gets the defaults for what it lacks."""
    if isinstance(thing, base):
        return thing
    adopted = object.__new__(base)
    offered = (name for name in dir(base) if not name.startswith("_") and hasattr(thing, name))
    vars(adopted).update({name: getattr(thing, name) for name in offered})
    return adopted
