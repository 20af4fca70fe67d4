"""Messages name an option as its Python keyword, in backticks. Here it gets its dashes."""

import ast
import csv
import functools
import io
import re
import shlex

from raydesign.report.literals import KEYWORD, QUOTED, lookalikes

_KEYWORD = re.compile(f"{KEYWORD}|{QUOTED}")
_theirs: set[str] = set()


def leave_alone(*things: object) -> None:
    """From now on, the names and labels in these are printed as they are."""
    _theirs.update(lookalikes(*things))


@functools.cache
def _options() -> set[str]:
    import typer

    from raydesign.cli import app

    commands = vars(typer.main.get_command(app))["commands"].values()
    return {name for command in commands for each in command.params for name in each.opts}


def _spelt(match: re.Match[str]) -> str:
    if not match[1] or match[0] in _theirs:
        return match[0]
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
