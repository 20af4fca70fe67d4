"""Commands that replay past trials."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Exit, Option

import raydesign
from raydesign.cli import options as o
from raydesign.cli.output import start_logging, trial_progress
from raydesign.cli.spelling import with_dashes
from raydesign.core.files import local_path
from raydesign.core.resources import Resources

DEMO = {
    "title": "Demo: whom does an offer persuade?",
    "datasets": ["marketing"],
    "goals": ["auq"],
    "designs": ["rct", "thompson", "auto"],
    "learners": ["t", "auto"],
    "rct_learners": ["risk", "linear"],
    "sizes": [500, 1500, 5000],
    "rct_sizes": [15_000, 40_000],
    "trials": 50,
}


def _run(
    run: Callable[..., "raydesign.Results"],
    data: Any,
    out: str,
    resources: Resources,
    full: bool,
    **keys: Any,
) -> None:
    start_logging(resources.verbose)
    with trial_progress() as on_progress:
        results = run(data, out=out, resources=resources, on_progress=on_progress, **keys)
    _show(results, full)


def _show(results: "raydesign.Results", full: bool) -> None:
    print(with_dashes(format(results, ("full" if full else ""))))
    print(f"Report: {results.report}" + (" (or add --full)" if not full else ""))
    if results.table.empty:
        raise Exit(1)


def demo(
    out: o.Out = "out/demo",
    trials: o.Trials = None,
    study: Annotated[
        bool, Option("--study", help="Go on to plan a study, run it and decide.")
    ] = False,
    full: o.Full = False,
    verbose: o.Verbose = False,
) -> None:
    """Compare designs on a synthetic marketing population."""
    resources = Resources(verbose=verbose)
    if not study:
        _run(raydesign.run_sweep, DEMO, out, resources, full, trials=trials)
        return
    from raydesign.cli.walkthrough import walk_through

    folder = local_path(out)
    with raydesign.ray_runtime(resources):
        print("1. Compare: would a better design have saved people in the last trial?", flush=True)
        _run(raydesign.run_sweep, DEMO, out, resources, full, trials=trials)
        walk_through(folder)


def compare(
    file: Annotated[
        str, Argument(help="A past trial: a file, folder or URI, or a built-in data set.")
    ],
    goal: o.Goal,
    out: o.Out,
    treatment: Annotated[str | None, Option(metavar="COL", help="The column of arms.")] = None,
    outcome: Annotated[str | None, Option(metavar="COL", help="The column of outcomes.")] = None,
    control: Annotated[str | None, Option(metavar="LABEL", help="The control arm.")] = None,
    treated: Annotated[str | None, Option(metavar="LABEL", help="The treated arm.")] = None,
    arms: o.Arms = None,
    arm_costs: o.ArmCosts = None,
    features: o.Features = None,
    categorical: o.Categorical = None,
    truth: Annotated[
        str | None, Option(metavar="COL0,COL1", help="True mean outcomes under each arm.")
    ] = None,
    outcome_type: Annotated[
        str | None, Option(metavar="binary|continuous", help="Default: by the values.")
    ] = None,
    event: o.Event = None,
    lower_is_better: o.LowerIsBetter = False,
    strata: Annotated[
        str | None, Option(metavar="A,B", help="Columns within which the chances were constant.")
    ] = None,
    propensity: Annotated[
        str | None, Option(metavar="COL", help="Each row's chance of each treatment.")
    ] = None,
    unit: Annotated[
        str | None, Option(metavar="COL", help="The id of a person or household with many rows.")
    ] = None,
    assume_randomised: Annotated[
        bool, Option("--assume-randomised", help="Go on although features predict the arm.")
    ] = False,
    designs: Annotated[str | None, Option(metavar="A,B", help="Default: rct,auto.")] = None,
    learners: Annotated[
        str | None, Option(metavar="A,B", help="Default: auto, and the plain ones on the RCT.")
    ] = None,
    sizes: o.Sizes = None,
    rct_sizes: o.RctSizes = None,
    trials: o.Trials = None,
    seed: Annotated[int, Option(help="Decides everything.")] = 0,
    cost: Annotated[
        float | None,
        Option(help="The gain above which treating pays. For two arms, default: the ATE."),
    ] = None,
    test_share: Annotated[
        float | None, Option(help="The share of rows to score on. Default: 0.5.")
    ] = None,
    prior: Annotated[
        str | None, Option(metavar="uniform|informed", help="For thompson. Default: by the goal.")
    ] = None,
    batch_size: Annotated[
        str | None, Option(metavar="N", help="People between looks at the outcomes.")
    ] = None,
    latent_dim: Annotated[
        str | None, Option(metavar="N", help="Axes of the grid. Default: 2.")
    ] = None,
    resolution: Annotated[
        str | None, Option(metavar="N", help="Steps on each axis. Default: 20.")
    ] = None,
    folder: Annotated[
        str | None, Option(metavar="DIR", help="Where a built-in data set's files lie.")
    ] = None,
    missing: o.Missing = None,
    not_missing: o.NotMissing = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    address: o.Address = None,
    cpus: o.Cpus = None,
    shards: o.Shards = None,
    grid_shards: o.GridShards = None,
    vae_workers: o.VaeWorkers = 1,
    grids: o.Grids = None,
    full: o.Full = False,
    verbose: o.Verbose = False,
) -> None:
    """Find how much data each design would have saved on a past trial."""
    resources = Resources(
        address=address,
        cpus=cpus,
        shards=shards,
        grid_shards=grid_shards,
        vae_workers=vae_workers,
        grids=grids,
        verbose=verbose,
    )
    _run(
        raydesign.compare,
        file,
        out,
        resources,
        full,
        goal=goal,
        treatment=treatment,
        outcome=outcome,
        control=control,
        treated=treated,
        arms=(labels := o.in_order(arms)),
        arm_costs=o.costs(arm_costs),
        features=o.names(features),
        categorical=o.names(categorical),
        truth=o.names(truth),
        outcome_type=outcome_type,
        event=event,
        lower_is_better=lower_is_better,
        strata=o.names(strata),
        propensity=o.in_order(propensity) if len(labels or ()) > 2 else propensity,
        unit=unit,
        assume_randomised=assume_randomised,
        designs=o.names(designs),
        learners=o.names(learners),
        sizes=o.numbers(sizes, int, "--sizes"),
        rct_sizes=o.numbers(rct_sizes, int, "--rct-sizes"),
        trials=trials,
        seed=seed,
        cost=cost,
        test_share=test_share,
        prior=o.names(prior),
        batch_size=o.numbers(batch_size, int, "--batch-size"),
        latent_dim=o.numbers(latent_dim, int, "--latent-dim"),
        resolution=o.numbers(resolution, int, "--resolution"),
        folder=folder,
        read=o.read_options(missing, encoding, decimal, sheet, not_missing),
    )


def sweep(
    spec: Annotated[str, Argument(help="A TOML file.")],
    out: o.Out,
    trials: o.Trials = None,
    datasets: Annotated[
        str | None,
        Option(metavar="A,B", help="In place of the spec's: built-in names or TOML files."),
    ] = None,
    sizes: o.Sizes = None,
    rct_sizes: o.RctSizes = None,
    address: o.Address = None,
    cpus: o.Cpus = None,
    shards: o.Shards = None,
    grid_shards: o.GridShards = None,
    vae_workers: o.VaeWorkers = 1,
    grids: o.Grids = None,
    full: o.Full = False,
    verbose: o.Verbose = False,
) -> None:
    """Run the trials of a spec that the results folder still lacks."""
    resources = Resources(
        address=address,
        cpus=cpus,
        shards=shards,
        grid_shards=grid_shards,
        vae_workers=vae_workers,
        grids=grids,
        verbose=verbose,
    )
    overrides = {
        "trials": trials,
        "datasets": o.names(datasets),
        "sizes": o.numbers(sizes, int, "--sizes"),
    }
    overrides["rct_sizes"] = o.numbers(rct_sizes, int, "--rct-sizes")
    _run(raydesign.run_sweep, spec, out, resources, full, **overrides)


def report(
    folder: Annotated[str, Argument(help="A results folder, finished or not.")],
    full: o.Full = False,
) -> None:
    """Write a results folder's table and report again."""
    results = raydesign.Results(folder)
    results.write_report()
    _show(results, full)
