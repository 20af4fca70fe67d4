"""Messages name an option as its Python keyword, in backticks. Here it gets its dashes."""

import ast
import csv
import functools
import io
import re
import shlex

_KEYWORD = re.compile(r"""`(\w+)(?:=('.*?'|".*?"|\[.*?\]|\w+))?`""")


@functools.cache
def _options() -> set[str]:
    import typer

    from raydesign.cli import app

    commands = vars(typer.main.get_command(app))["commands"].values()
    return {name for command in commands for each in command.params for name in each.opts}


def _spelt(match: re.Match[str]) -> str:
    option = "--" + match[1].replace("_", "-")
    if option not in _options():
        return match[0]
    if match[2] in (None, "True"):
        return option
    try:
        value = ast.literal_eval(match[2])
    except (ValueError, SyntaxError):
        return match[0]
    if isinstance(value, list):
        csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
        value = line.getvalue()
    return f"{option} {shlex.quote(str(value))}"


def with_dashes(message: object) -> str:
    return _KEYWORD.sub(_spelt, str(message))
