"""The command that sizes a study."""

import csv
import io
import json as as_json
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from typing import Any

import raydesign
from raydesign.cli import options as o
from raydesign.cli.output import start_logging
from raydesign.cli.spelling import leave_alone, with_dashes
from raydesign.spec.plan import PlanSpec
from raydesign.spec.trial import RandomisationSpec

_WIDTH = 77
_SECONDS_BETWEEN_LINES = 15


@o.taking(
    o.declared(PlanSpec, without="design outcome_range base_rates"),
    o.declared(RandomisationSpec),
    o.READING,
    o.ONE_RAY,
    goal=...,
)
def plan(
    population: o.Population = None,
    past: o.Past = None,
    json: o.Json = False,
    report: o.Report = None,
    **given: Any,
) -> None:
    """Say how many people a study needs: for an effect, or what a budget can show."""
    from raydesign.report.plan_words import PlanWords

    start_logging(given["resources"].verbose)
    with _progress() as progress:
        found = raydesign.plan(population, past=past, report=report, progress=progress, **given)
    leave_alone(found)
    for warning in found.warnings:
        print(f"Warning: {with_dashes(warning)}", file=sys.stderr)
    keywords = found.init if json else found.init_stopping_early or found.init
    words = init_command(keywords) if keywords else []
    if json:
        print(as_json.dumps(asdict(found) | {"command": " ".join(words) or None}, indent=2))
    else:
        print(with_dashes(PlanWords(found).text()), *_folded(words), sep="\n")


def init_command(keywords: dict[str, Any]) -> list[str]:
    """The command, and then each option with its value, quoted for a shell."""
    words = ["raydesign init study"]
    for name, value in keywords.items():
        if is_dataclass(value):
            words += init_command({k: v for k, v in vars(value).items() if v})[1:]
            continue
        option = "--" + name.replace("_", "-")
        if isinstance(value, dict):
            words += [f"{option} {shlex.quote(f'{key}={each:+}')}" for key, each in value.items()]
            continue
        if isinstance(value, list | tuple):
            csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
            value = line.getvalue()
        value = "FILE" if value is None else value
        words.append(option if value is True else f"{option} {shlex.quote(str(value))}")
    return words


def _folded(words: list[str]) -> list[str]:
    lines = words[:1]
    for word in words[1:]:
        fits = len(lines[-1]) + len(word) < _WIDTH
        lines[-1:] = [f"{lines[-1]} {word}"] if fits else [f"{lines[-1]} \\", f"    {word}"]
    return lines


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """A search does not know its number of trials, so this shows a share of its allowance."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("Searching", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar, animated = (
        Progress(*columns, console=Console(stderr=True), transient=True),
        sys.stderr.isatty(),
    )
    task, last_line = bar.add_task("", total=1, start=False), time.monotonic()

    def update(done: float) -> None:
        nonlocal last_line
        if animated:
            bar.start()
            bar.start_task(task)
            bar.update(task, completed=done)
        elif done and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            print(f"Searched {done:.0%}", file=sys.stderr, flush=True)
            last_line = time.monotonic()

    try:
        yield update
    finally:
        if animated:
            bar.stop()
