"""Declare an option once, with its type, limits and help, and check what a user gives for it.

They are plain dataclasses, and pydantic is imported only to check them, so `status` starts at once.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from raydesign.core.arguments import listed, plain
from raydesign.core.errors import RaydesignError, suggest

Label = Annotated[str, "A column or a value, which a DataFrame may hold as a number"]
Prior = Literal["auto", "uniform", "informed"]


class Unstated(int):
    """A default that can be told from the same number, when a user gives that."""


def option(help: str, metavar: str | None = None, *, default: Any = None, **rules: Any) -> Any:
    """`rules` are pydantic's limits, on a value or on each of a list. A list loses its repeats,
    unless `tidy` says otherwise. The default `...` makes an option required."""
    metadata = {"help": help, "metavar": metavar, **rules}
    if isinstance(default, list):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def parts_of(kind: Any) -> tuple[Any, bool]:
    """The type of one value, without None, and whether the option takes a list of them."""
    if get_origin(kind) in (Union, UnionType) and get_args(kind)[1:] == (NoneType,):
        kind = get_args(kind)[0]
    return (get_args(kind)[0], True) if get_origin(kind) in (list, tuple) else (kind, False)


@dataclass(frozen=True, kw_only=True)
class Options:
    @classmethod
    def of(cls, given: Mapping[str, Any], name: Callable[[str], str] = "`{}`".format) -> Self:
        """From those of `given` that are its own. `name` words a key for a message."""
        values = {}
        for each in fields(cls):
            if (value := given.get(each.name, each.default)) is ...:
                raise RaydesignError(f"{name(each.name)} is required.")
            unset = isinstance(value, Unstated) or (
                value is None and NoneType in get_args(each.type)
            )
            if each.name in given and not unset:
                values[each.name] = _checked(name(each.name), value, each.type, each.metadata)
        (made := cls(**values)).check()
        return made

    @classmethod
    def of_keys(cls, given: Mapping[str, Any], name: Callable[[str], str]) -> Self:
        """As `of`, where any other key is a mistake."""
        known = [each.name for each in fields(cls)]
        for key in (key for key in given if key not in known):
            raise RaydesignError(f"Unknown key {name(key)}. {suggest(str(key), known)}")
        return cls.of(given, name)

    def check(self) -> None:
        """Refuses options that cannot go together."""

    def stated(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        default = type(self)()
        return {key: value for key, value in vars(self).items() if value != getattr(default, key)}


def _checked(name: str, value: Any, kind: Any, rules: Mapping[str, Any]) -> Any:
    from pydantic import ValidationError

    kind, is_list = parts_of(kind)
    limits = tuple((key, rules[key]) for key in ("ge", "gt", "le", "lt") if key in rules)
    found = []
    for each in listed(value) if is_list and value is not None else [plain(value)]:
        if kind == Label and not isinstance(each, list | dict | None):
            each = str(each).strip() if rules.get("strip") else str(each)
        elif kind is bool and each in (0, 1, None):
            each = bool(each)
        try:
            found.append(_validator(kind, limits)(each))
        except ValidationError as error:
            why = f"{error.errors()[0]['msg'].replace('Input', 'It')}. {rules.get('help', '')}"
            why = suggest(str(each), get_args(kind)) if get_origin(kind) is Literal else why
            raise RaydesignError(f"{name} cannot be {each!r:.200}. {why}".strip()) from None
    return rules.get("tidy", _distinct)(found) if is_list else found[0]


def _distinct(values: list[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


@functools.cache
def _validator(kind: Any, limits: tuple[tuple[str, Any], ...]) -> Callable[[Any], Any]:
    from pydantic import ConfigDict, Field, TypeAdapter

    config = ConfigDict(strict=True, allow_inf_nan=False)
    return TypeAdapter(Annotated[kind, Field(**dict(limits))], config=config).validate_python
