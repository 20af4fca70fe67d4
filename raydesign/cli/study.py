"""Commands that run a live study."""

import sys
from typing import Annotated, Any, cast

from typer import Argument, Option

import raydesign
from raydesign.cli import options as o
from raydesign.cli import past as p
from raydesign.cli.output import print_result, start_logging
from raydesign.cli.spelling import with_dashes
from raydesign.core.arms import UNNAMED_ARMS
from raydesign.core.errors import RaydesignError
from raydesign.core.resources import Resources

Folder = Annotated[str, Argument(help="The study's folder.")]


def init(
    study: Folder,
    population: Annotated[str, Option(metavar="FILE", help="A table with a row per person.")],
    goal: o.Goal,
    budget: Annotated[int, Option(help="The most people to enrol.")],
    id: Annotated[
        str | None,
        Option(metavar="COL", help="The column of ids. Default: id, or else row numbers."),
    ] = None,
    features: o.Features = None,
    categorical: o.Categorical = None,
    design: Annotated[
        str, Option(metavar="auto|thompson|rct", help="How to choose people.")
    ] = "auto",
    arms: o.Arms = None,
    arm_costs: o.ArmCosts = None,
    outcome_type: Annotated[
        str, Option(metavar="binary|continuous", help="Yes or no, or an amount.")
    ] = "binary",
    outcome_range: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The least and most that an amount can be.")
    ] = None,
    event: o.Event = None,
    lower_is_better: o.LowerIsBetter = False,
    cost: Annotated[float, Option(help="The gain above which treating pays.")] = 0.0,
    base_rates: Annotated[
        str | None, Option(metavar="R0,R1", help="Expected mean outcomes, for thompson's prior.")
    ] = None,
    past: p.File = None,
    outcome: p.Outcome = None,
    treatment: p.Treatment = None,
    control: p.Control = None,
    treated: p.Treated = None,
    seed: Annotated[
        int | None, Option(help="Decides all assignments. Default: drawn at random.")
    ] = None,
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
    """Create a study from a population."""
    start_logging(verbose)
    created = raydesign.Study.create(
        study,
        population,
        goal=goal,
        budget=budget,
        id=id,
        features=o.names(features),
        categorical=o.names(categorical) or (),
        design=design,
        arms=o.in_order(arms),
        arm_costs=o.costs(arm_costs),
        outcome_type=cast(Any, outcome_type),
        outcome_range=o.numbers(outcome_range, float, "--outcome-range"),
        event=event,
        lower_is_better=lower_is_better,
        cost=cost,
        base_rates=o.numbers(base_rates, float, "--base-rates"),
        past=past,
        outcome=outcome,
        treatment=treatment,
        control=control,
        treated=treated,
        seed=seed,
        latent_dim=latent_dim,
        resolution=resolution,
        read=o.read_options(missing, encoding, decimal, sheet, not_missing),
        resources=Resources(address=address, cpus=cpus, vae_workers=vae_workers, verbose=verbose),
    )
    print(with_dashes(created.describe(warnings=False)))


def assign(
    study: Folder,
    out: Annotated[
        str, Option(metavar="FILE", help="A .csv, .tsv, .xlsx or .parquet file to write.")
    ],
    n: Annotated[int | None, Option("--n", help="People to enrol.")] = None,
    batch: Annotated[
        int | None, Option(help="Write this past batch again, and enrol nobody.")
    ] = None,
    address: o.Address = None,
    cpus: o.Cpus = None,
    shards: o.Shards = None,
    grid_shards: o.GridShards = None,
    verbose: o.Verbose = False,
) -> None:
    """Write whom to enrol next, and in which arm."""
    start_logging(verbose)
    resources = Resources(
        address=address, cpus=cpus, shards=shards, grid_shards=grid_shards, verbose=verbose
    )
    opened = raydesign.Study(study, resources=resources)
    if n is not None and batch is None:
        rows = opened.assign(n, out=out)
    elif batch is not None and n is None:
        rows = opened.batch(batch, out=out)
    else:
        raise RaydesignError("Give either --n, for a new batch, or --batch, for a past one.")
    labels = dict(zip(rows.arm, rows.label, strict=True)) if "label" in rows.columns[1:] else None
    counts = [
        f"{int((rows.arm == arm).sum()):,} {label}"
        for arm, label in sorted((labels or dict(enumerate(UNNAMED_ARMS))).items())
    ]
    listed = " and ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
    print(f"Batch {rows.batch[0]}: {listed}, written to {out}")


def record(
    study: Folder,
    file: Annotated[str, Argument(help="A table with the id column and the outcomes.")],
    outcome: Annotated[str, Option(metavar="COL", help="The column of outcomes.")] = "outcome",
    correct: Annotated[
        bool, Option("--correct", help="Let these values replace earlier ones.")
    ] = False,
    withdraw: Annotated[
        bool,
        Option(
            "--withdraw", help="These ids' outcomes cannot be known. Not for people who decline."
        ),
    ] = False,
    rest: Annotated[
        str | None, Option(metavar="VALUE", help="The outcome of the pending who are not listed.")
    ] = None,
    batch: Annotated[int | None, Option(help="The one batch that --rest is for.")] = None,
    combine: Annotated[
        str | None, Option(metavar="sum|mean|max", help="What several rows for one id mean.")
    ] = None,
    ignore_unenrolled: Annotated[
        bool, Option("--ignore-unenrolled", help="Pass over people who are not in the study.")
    ] = False,
    missing: o.Missing = None,
    not_missing: o.NotMissing = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
) -> None:
    """Enter outcomes, corrections or withdrawals."""
    start_logging()
    if correct and withdraw:
        raise RaydesignError("Give --correct or --withdraw, not both.")
    if withdraw and (rest, batch, combine) != (None, None, None):
        raise RaydesignError("--rest, --batch and --combine are for outcomes, not for --withdraw.")
    opened, read = (
        raydesign.Study(study),
        o.read_options(missing, encoding, decimal, sheet, not_missing),
    )
    if withdraw:
        recorded = opened.withdraw(file, ignore_unenrolled=ignore_unenrolled, read=read)
    else:
        recorded = opened.record(
            file,
            outcome=outcome,
            correct=correct,
            rest=rest,
            batch=batch,
            combine=combine,
            ignore_unenrolled=ignore_unenrolled,
            read=read,
        )
    print(with_dashes(recorded))


def status(
    study: Folder,
    json: o.Json = False,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Export the whole log as a table.")
    ] = None,
) -> None:
    """Show progress and health."""
    start_logging()
    opened = raydesign.Study(study)
    if log is not None:
        opened.log(out=log)
    print_result(opened.status(), json)


def close(
    study: Folder,
    reason: Annotated[
        str | None,
        Option(
            metavar="results|other",
            help="Whether the results so far played a part. Default: they may have.",
        ),
    ] = None,
    json: o.Json = False,
) -> None:
    """End enrolment for good, and withdraw whoever has no outcome yet."""
    start_logging()
    print_result(raydesign.Study(study).close(reason=reason), json)


def analyze(
    study: Folder,
    json: o.Json = False,
    full: o.Full = False,
    scores: Annotated[
        str | None, Option(metavar="FILE", help="Write each person's uplift, rank and advised arm.")
    ] = None,
    population: Annotated[str | None, Option(metavar="FILE", help="Other people to score.")] = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML page.")] = None,
    spend: Annotated[
        float | None, Option(metavar="AMOUNT", help="A budget per head for the decisions.")
    ] = None,
    by: Annotated[
        str | None, Option(metavar="COL", help="Give effects for this column's segments.")
    ] = None,
    level: Annotated[float, Option(help="The confidence of all intervals.")] = 0.95,
    learner: Annotated[
        str, Option(metavar="NAME", help="The model of uplift, named as for compare.")
    ] = "auto",
    missing: o.Missing = None,
    not_missing: o.NotMissing = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
) -> None:
    """Say whether it works, whom to treat, and what that earns."""
    from raydesign.report.passages import as_text
    from raydesign.report.study_brief import Brief

    start_logging()
    read = o.read_options(missing, encoding, decimal, sheet, not_missing)
    analysis = raydesign.Study(study).analyze(
        scores=scores,
        population=population,
        report=report,
        spend=spend,
        by=by,
        level=level,
        learner=learner,
        read=read,
    )
    if json:
        print_result(analysis, json)
    elif full:
        print(with_dashes(format(analysis, "full")))
    else:
        more = "" if report else "For more, add --full or `report`."
        print(with_dashes(as_text(Brief(analysis).lines(more, scored=bool(scores)))))
        if report:
            print(f"Report: {report} (or add --full)")
    for warning in analysis.warnings if json or not full else ():
        print(f"Warning: {with_dashes(warning)}", file=sys.stderr)
