"""Describe the public interface. `python interface.py > FILE` pins that of a release."""

import dataclasses
import inspect
import json

import typer

import raydesign
from raydesign.cli import app


def parameters(function):
    def described(each):
        default = "required" if each.default is each.empty else repr(each.default)
        return {"name": each.name, "kind": each.kind.name, "default": default}

    return [described(each) for each in inspect.signature(function).parameters.values()]


def names():
    """Each exported name and public member, with its parameters if it is called."""
    found = {}
    for name in raydesign.__all__:
        thing = getattr(raydesign, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        found[name] = None if is_error else parameters(thing)
        if not inspect.isclass(thing) or is_error:
            continue
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        found |= {f"{name}.{field.name}": None for field in fields}
        for member, value in inspect.getmembers(thing):
            if not member.startswith("_"):
                found[f"{name}.{member}"] = parameters(value) if callable(value) else None
    return found


def commands():
    def described(each):
        return {
            "spellings": each.opts,
            "required": each.required,
            "default": repr(each.default),
            "is_flag": getattr(each, "is_flag", False),
        }

    root = typer.main.get_command(app)
    return {
        name: [described(each) for each in command.params]
        for name, command in {"": root, **root.commands}.items()
    }


if __name__ == "__main__":
    print(json.dumps({"names": names(), "commands": commands()}, separators=(",", ":")))
