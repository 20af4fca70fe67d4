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
from typing import Annotated, Any, cast

from typer import Option

import raydesign
from raydesign.cli import options as o
from raydesign.cli import past as p
from raydesign.cli.output import start_logging
from raydesign.cli.spelling import with_dashes
from raydesign.core.resources import Resources

_WIDTH = 77
_SECONDS_BETWEEN_LINES = 15


def plan(
    population: Annotated[str, Option(metavar="FILE", help="A table with a row per person.")],
    goal: o.Goal,
    base_rate: Annotated[
        float | None, Option(help="The mean outcome without treatment, such as 0.05.")
    ] = None,
    effect: Annotated[
        str | None,
        Option(metavar="E", help="The average effect, as a difference: one, or one a treatment."),
    ] = None,
    budget: Annotated[
        int | None, Option(help="People to enrol: find what so many can show.")
    ] = None,
    sd: Annotated[
        str | None,
        Option(
            "--sd",
            metavar="SD[,SD]",
            help="A continuous outcome's standard deviation, or control's and the treated's.",
        ),
    ] = None,
    power: Annotated[float, Option(help="For ate and auq, the chance of showing it.")] = 0.8,
    level: Annotated[float, Option(help="The confidence that analyze will use.")] = 0.95,
    share: Annotated[float, Option(help="For erupt, the share of the best gain to earn.")] = 0.8,
    error: Annotated[
        float | None,
        Option(help="For mse, the error of a person's effect. Default: half their deviation."),
    ] = None,
    batches: Annotated[int, Option(help="How many batches auto will be run in.")] = 5,
    scenario: Annotated[
        str | None, Option(metavar="nothing|some|much", help="How much the features predict.")
    ] = None,
    segment: Annotated[
        str | None, Option(metavar="'COL>=VALUE'", help="The only people who have an effect.")
    ] = None,
    truth: Annotated[
        str | None, Option(metavar="COL,COL", help="Each person's expected outcome in each arm.")
    ] = None,
    past: p.File = None,
    outcome: p.Outcome = None,
    treatment: p.Treatment = None,
    control: p.Control = None,
    treated: p.Treated = None,
    arms: o.Arms = None,
    arm_costs: o.ArmCosts = None,
    cost: Annotated[float, Option(help="The gain above which treating pays.")] = 0.0,
    outcome_type: Annotated[
        str | None, Option(metavar="binary|continuous", help="Default: by --sd, or the past.")
    ] = None,
    event: o.Event = None,
    lower_is_better: o.LowerIsBetter = False,
    id: Annotated[str | None, Option(metavar="COL", help="The column of ids.")] = None,
    features: o.Features = None,
    categorical: o.Categorical = None,
    json: o.Json = False,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML page.")] = None,
    effort: Annotated[
        float, Option(help="Multiplies the work. 4 halves the simulation's error.")
    ] = 1.0,
    seed: Annotated[int, Option(help="Decides the simulation.")] = 0,
    latent_dim: Annotated[int, Option(help="Axes of the grid.")] = 2,
    resolution: Annotated[int, Option(help="Steps on each axis.")] = 20,
    missing: o.Missing = None,
    not_missing: o.NotMissing = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    address: o.Address = None,
    cpus: o.Cpus = None,
    vae_workers: o.VaeWorkers = 1,
    verbose: o.Verbose = False,
) -> None:
    """Say how many people a study needs."""
    from raydesign.report.plan_words import PlanWords

    start_logging(verbose)
    with _progress() as progress:
        found = raydesign.plan(
            population,
            goal=goal,
            base_rate=base_rate,
            effect=o.numbers(effect, float, "--effect"),
            budget=budget,
            sd=o.numbers(sd, float, "--sd"),
            power=power,
            level=level,
            share=share,
            error=error,
            batches=batches,
            scenario=scenario,
            segment=segment,
            truth=o.in_order(truth),
            past=past,
            outcome=outcome,
            treatment=treatment,
            control=control,
            treated=treated,
            arms=o.in_order(arms),
            arm_costs=o.costs(arm_costs),
            cost=cost,
            outcome_type=cast(Any, outcome_type),
            event=event,
            lower_is_better=lower_is_better,
            id=id,
            features=o.names(features),
            categorical=o.names(categorical) or (),
            effort=effort,
            seed=seed,
            latent_dim=latent_dim,
            resolution=resolution,
            report=report,
            read=o.read_options(missing, encoding, decimal, sheet, not_missing),
            resources=Resources(
                address=address, cpus=cpus, vae_workers=vae_workers, verbose=verbose
            ),
            progress=progress,
        )
    for warning in found.warnings:
        print(f"Warning: {with_dashes(warning)}", file=sys.stderr)
    words = init_command(found.init) if found.init else []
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
        if isinstance(value, list | tuple):
            csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
            value = line.getvalue()
        option = "--" + name.replace("_", "-")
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
