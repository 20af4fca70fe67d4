"""A plug-in with parameters is named as its call is written: `mine:Design(floor=0.1)`.

So one text names it in a spec, a results table and a study's log. It is parsed, and never run.
"""

import ast
import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any

from raydesign.core.errors import RaydesignError, suggest


def base_name(name: str) -> str:
    return name.partition("(")[0].strip()


def parameters_of(name: str) -> dict[str, Any]:
    if "(" not in name:
        return {}
    try:
        call = ast.parse("_" + name[name.index("(") :], mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            found = {each.arg: ast.literal_eval(each.value) for each in call.keywords if each.arg}
            if len(found) == len(call.keywords):
                return found
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise RaydesignError(
        f"Cannot read the parameters in {name!r:.200}. Give each once and by name, as a finite"
        " number, a quoted text or a list of those: mine:Design(floor=0.1, kind='wide')."
    )


def name_with(base: str, parameters: Mapping[str, Any]) -> str:
    """Equal parameters give equal names, in whatever order they came."""
    listed = ", ".join(f"{key}={parameters[key]!r}" for key in sorted(parameters, key=str))
    parameters_of(name := f"{base}({listed})" if parameters else base)
    return name


def combinations(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Lists are crossed. A value that is itself a list goes inside another."""
    for key in (key for key, value in parameters.items() if value == []):
        raise RaydesignError(f"The parameter {key!r} has an empty list of values.")
    choices = (each if isinstance(each, list) else [each] for each in parameters.values())
    return [dict(zip(parameters, values, strict=True)) for values in itertools.product(*choices)]


def crossed_names(entry: Any, kind: str) -> list[Any]:
    """From a name, or a table of a `name` and parameters. All else is for the caller to refuse."""
    if isinstance(entry, str):
        entry = {"name": entry}
    if not isinstance(entry, Mapping):
        return [entry]
    if not isinstance(name := entry.get("name"), str):
        raise RaydesignError(f"The {kind} {entry!r:.200} needs a name, such as 'mine:Class'.")
    crossed = combinations({key: value for key, value in entry.items() if key != "name"})
    return [name_with(base_name(name), parameters_of(name) | each) for each in crossed]


def require_parameters(kind: str, name: str, function: Callable[..., Any], given: int = 0) -> None:
    """That `function` takes those of `name`, after the `given` arguments of its protocol."""
    parameters, start = parameters_of(name), f"The {kind} {base_name(name)!r}"
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Compiled code may have none.
        return
    declared = list(signature.parameters.values())
    if not any(each.kind is each.VAR_KEYWORD for each in declared):
        known = [each.name for each in declared[given:] if each.kind is not each.VAR_POSITIONAL]
        for key in (key for key in parameters if key not in known):
            advice = suggest(key, known) if known else "It takes none."
            raise RaydesignError(f"{start} has no parameter {key!r}. {advice}")
    try:
        signature.bind(*[None] * given, **parameters)
    except TypeError as error:
        raise RaydesignError(
            f"{start} cannot be called: {error}. Give parameters as in {base_name(name)}(size=2)."
        ) from error
