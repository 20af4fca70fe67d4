"""The command line: arguments and printing. Heavy imports wait until a command needs them."""

import gc
import io
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import raydesign
from raydesign.cli import analysis, planning, simulate, study
from raydesign.cli.spelling import with_dashes
from raydesign.core.errors import RaydesignError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: list[Callable[..., None]] = [
    *(simulate.demo, simulate.compare, simulate.sweep, simulate.report),
    planning.plan,
    *(study.init, study.assign, study.record, study.status, study.close),
    *(analysis.analyze, analysis.score),
]
for command in _COMMANDS:
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        print(raydesign.__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Choose whom to enrol in an experiment, and in which arm, so that it needs fewer people."""


def main() -> None:
    # Last, so that a user's own design is found but cannot hide a library.
    sys.path.append(str(Path.cwd()))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A console that cannot show ± or a label must not cost the user the result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Searching the libraries for garbage, as they load and at exit, slows a short command.
    gc.set_threshold(100_000)
    try:
        app(prog_name="raydesign")
    except RaydesignError as error:
        print(f"Error: {with_dashes(error)}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()
