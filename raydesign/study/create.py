"""Create a study. It is built in a hidden folder, and appears whole or not at all."""

import logging
import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
from filelock import FileLock, Timeout

from raydesign.columns.costs import resolved
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.outcomes import require_binary_for
from raydesign.columns.terms import spellings_in
from raydesign.columns.values import loose
from raydesign.core.arms import COST_IN_OUTCOMES, require_arms_within
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.files import sync
from raydesign.core.prognosis import PrognosticScore
from raydesign.core.resources import Resources
from raydesign.core.threads import one_thread
from raydesign.core.types import Floats, OutcomeType
from raydesign.core.uris import storable
from raydesign.data.historical import HistoricalData, PastFile, features_beside, read_past
from raydesign.distributed.hashing import hash_on_ray
from raydesign.distributed.runtime import ray_runtime
from raydesign.distributed.survey import survey
from raydesign.distributed.train import fit_space
from raydesign.distributed.visibility import require_visible
from raydesign.goals.registry import goal_named
from raydesign.latent.grid import Grid, Lattice, check_shape, crowding_notes
from raydesign.study.ingest import ingest
from raydesign.study.log import Plan, create_log
from raydesign.study.population import GRID_FILE, INDEX_FILE, file_facts, stamp_of
from raydesign.study.warm_start import write_prognostic_score
from raydesign.tables.table import Table

LIVE_DESIGNS = ("auto", "thompson", "rct")
_OUTPUT_COLUMNS = {
    "arm",
    "batch",
    "cell",
    "probability",
    "propensity",
    "outcome",
    "event",
    "value",
    "at",
}
_OUTPUT_COLUMNS |= {"uplift", "rank", "treat"}
logger = logging.getLogger("raydesign")


def check_plan(plan: Plan, latent_dim: int) -> None:
    require_arms_within(
        goal_named(plan.goal).most_arms, len(plan.labels), f"The goal {plan.goal!r}"
    )
    for what, value, known in (
        ("design for a live study", plan.design, LIVE_DESIGNS),
        ("outcome type", plan.outcome_type, get_args(OutcomeType)),
    ):
        if value not in known:
            raise RaydesignError(f"Unknown {what}: {value!r}. {suggest(str(value), known)}")
    for what, number, least in (
        ("budget", plan.budget, len(plan.labels)),
        ("resolution", plan.resolution, 1),
        ("latent dimension", latent_dim, 1),
        ("seed", plan.seed, 0),
    ):
        if not isinstance(number, int) or number < least:
            raise RaydesignError(
                f"The {what} must be a whole number of at least {least}, not {number!r}."
            )
    check_shape(latent_dim, plan.resolution)
    require_binary_for(plan.event, plan.outcome_type)
    binary = plan.outcome_type == "binary"
    if plan.arm_costs is not None and plan.cost:
        raise RaydesignError("Give `cost` or `arm_costs`, not both.")
    if not isinstance(plan.cost, int | float) or not math.isfinite(plan.cost):
        raise RaydesignError(f"The cost {plan.cost} {COST_IN_OUTCOMES}")
    plan.costs.require_fit_for(binary)
    rates = plan.base_rates
    if rates is not None and (
        len(rates) != len(plan.labels)
        or not all(isinstance(r, int | float) for r in rates)
        or not all(0 <= r <= 1 if binary else math.isfinite(r) for r in rates)
    ):
        raise RaydesignError(
            f"The base rates are {len(plan.labels)} means, one for each arm with control first"
            + (", each from 0 to 1" if binary else "")
            + "."
        )


def checked_range(ends: Sequence[float] | None, outcome_type: str) -> list[float] | None:
    if ends is None:
        return None
    if outcome_type == "binary":
        raise RaydesignError("`outcome_range` is for an amount: add `outcome_type='continuous'`.")
    try:
        low, high = map(float, () if isinstance(ends, str) else ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise RaydesignError(
            f"`outcome_range` takes two finite numbers, the lower first, not {ends!r}."
        )
    return [low, high]


def find_id_column(table: Table, named: str | None, plan: Plan) -> str | None:
    """A column called id serves by default. Without one, units go by their row number."""
    found = (
        table.resolve(named)
        if named
        else next((c for c in table.columns if loose(c) == "id"), None)
    )
    of_arms = ["label", *(loose(f"uplift_{label}") for label in plan.arms)] if plan.arms else []
    if found and loose(found) in (*_OUTPUT_COLUMNS, *of_arms):
        raise RaydesignError(
            f"The id column cannot be called {found!r}, which the study's own files use."
        )
    return found


def create_study(
    folder: Path,
    table: Table,
    plan: Plan,
    id_column: str | None,
    features: Sequence[str] | None,
    categorical: Sequence[str],
    latent_dim: int,
    resources: Resources,
    past_file: PastFile | None = None,
) -> None:
    """`plan` holds the user's choices. The facts of the population are filled in here."""
    names = features_beside(past_file, table, features, id_column)
    if plan.arm_costs is not None:
        plan = replace(plan, arm_costs=list(resolved(plan.costs, table).each))
    stamp = stamp_of(table.location) if table.location else []
    with _building(folder) as partial, ray_runtime(resources):
        require_visible(str(partial))
        logger.info("Reading the population")
        surveyed = survey(table, names, plan.seed)
        if plan.budget > surveyed.rows:
            raise RaydesignError(
                f"The budget of {plan.budget:,} is larger than the population of {surveyed.rows:,}."
            )
        sample, numbers = surveyed.sample, surveyed.numbers
        encoding = fit_encoding(
            sample, numbers, table, names, chosen=bool(features), categorical=categorical
        )
        encoded = encoding.transform(sample, numbers, table)
        past = None
        if past_file:
            past = read_past(past_file, encoding, encoded.mean(axis=0), plan, plan.outcome_type)
        space = fit_space(encoded, encoding, latent_dim, plan.seed, resources.vae_workers)
        (partial / GRID_FILE).write_bytes(space.to_bytes())
        logger.info("Placing %s people on the grid", f"{surveyed.rows:,}")
        lattice = Lattice(space, plan.resolution)
        sizes = ingest(table, surveyed, plan, id_column, lattice, partial)
        if past:
            _keep_past(partial, past, encoded, lattice)
        files = sorted(path for path in partial.rglob("*") if path.is_file())
        notes = [*table.notes, *encoding.notes, *space.notes, *crowding_notes(sizes)]
        notes += past.notes if past else ()
        if plan.base_rates and plan.design != "thompson":
            notes.append(f"The design {plan.design!r} needs no base rates, and does not use them.")
        if id_column is None:
            notes.append(
                "No `id` was given, so people go by their row number, in the column 'row'."
            )
        plan = replace(
            plan,
            id_column=id_column or "row",
            cell_sizes=sizes.tolist(),
            population=table.location and storable(table.location),
            fingerprint=table.fingerprint(hash_on_ray) if table.location else "",
            stamp=stamp,
            files={path.relative_to(partial).as_posix(): file_facts(path) for path in files},
            notes=notes,
            past=past.summary if past else None,
            spellings=spellings_in(encoding, sample, numbers, table),
        )
        create_log(partial, plan)
        for path in (*files, partial / "population", partial):
            sync(path)
    for note in plan.notes:
        logger.warning(note)
    if left_out := [f"{name!r} {reason}" for name, reason in encoding.left_out]:
        logger.warning("Left out of the features: %s.", "; ".join(left_out))


def _keep_past(folder: Path, past: HistoricalData, encoded: Floats, lattice: Lattice) -> None:
    with np.load(folder / INDEX_FILE, allow_pickle=False) as index, one_thread():
        grid, codes = Grid(lattice, index["occupied"]), lattice.codes(encoded)
    # Rounding may differ between machines, and put a row on an edge into an empty place.
    cells = np.minimum(grid.cells(codes), len(grid) - 1)
    write_prognostic_score(folder, PrognosticScore.of(past.fitted[0], encoded, cells, len(grid)))


def require_vacant(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise RaydesignError(
            f"{folder} already exists, and `init` never overwrites. Choose another name."
        )


@contextmanager
def _building(folder: Path) -> Iterator[Path]:
    """The lock shows that a hidden folder found here was left by a process that has died."""
    target = folder.resolve()
    partial = target.with_name(f".{target.name}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(lock := partial.with_suffix(".lock"), timeout=0):
            try:
                require_vacant(folder)
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                yield partial
                partial.rename(target)
                sync(target.parent)
            finally:
                shutil.rmtree(partial, ignore_errors=True)
                with suppress(OSError):  # Windows keeps a file that is open.
                    lock.unlink()
    except Timeout:
        raise RaydesignError(f"Another `init` is creating {folder}.") from None
    except OSError as error:
        raise RaydesignError(f"Cannot create {folder}: {error}. No study was made.") from error
