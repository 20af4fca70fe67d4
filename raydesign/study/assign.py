"""Plan and draw the next batch, with the same design code and seeds as a simulated trial."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from raydesign.core.budget import enrolment_costs
from raydesign.core.errors import NotApplicableError
from raydesign.core.pool import Pool
from raydesign.core.problem import Cells
from raydesign.core.resources import Resources
from raydesign.core.rows import Rows
from raydesign.core.sample import Sample
from raydesign.core.seeds import BatchStreams, stream
from raydesign.core.threads import one_thread
from raydesign.core.types import Floats, Ints
from raydesign.designs.base import Batch, DesignSettings, Sharding
from raydesign.designs.history import CellStatistics, History
from raydesign.designs.registry import design_named
from raydesign.designs.spending import batch_for, cut
from raydesign.study import own_design
from raydesign.study.enrolled import enrolled_in, held_of
from raydesign.study.events import Enrolled
from raydesign.study.log import Log, Plan
from raydesign.study.population import StoredPopulation, stored_values
from raydesign.study.units import Units, stored_values_at

_CELLS_WORTH_RAY = 5000
"""With fewer, no Thompson pick is slow enough to share."""


@dataclass(frozen=True)
class BatchSize:
    n: int | None
    """With a budget in money it is the most, and None leaves it to `spend`."""
    spend: float = 0.0
    left: float = 0.0
    """Of the money, before this batch."""


def add_next_batch(
    folder: Path, log: Log, units: Sequence[Enrolled], size: BatchSize, resources: Resources
) -> list[Enrolled]:
    population = StoredPopulation(folder, log.plan)
    width, shares = population.encoding.width, log.standing(len(units)).shares
    enrolled, read = enrolled_in(log, Units.of(log), width), partial(stored_values_at, log)
    sample = cache(lambda: held_of(enrolled, log.plan, width, read).sample)
    number = units[-1].batch + 1 if units else 1
    batch, rows = _draw(folder, population, log.plan, enrolled, sample, shares, size, resources)
    if costs := log.plan.enrolment:
        each = enrolment_costs(costs, rows.costs, len(rows))[np.arange(len(rows)), batch.arms]
        rng = stream(log.plan.seed, "cut", number - 1)
        batch = cut(batch, each, size.spend, log.plan.dearest, rng)
        rows = rows[: len(batch.cells)]
        log.add_spending(number, float(each[: len(rows)].sum()))
    assert rows.id is not None
    n = len(rows)  # A user's design may give fewer.
    columns = (
        map(str, range(len(units) + 1, len(units) + n + 1)) if log.plan.numbered else rows.id,
        batch.cells.tolist(),
        batch.arms.tolist(),
        _logged(batch.probability, n),
        _logged(batch.propensity, n),
    )
    added = [
        Enrolled(len(units) + index, text, number, cell, arm, probability, propensity, None, None)
        for index, (text, cell, arm, probability, propensity) in enumerate(
            zip(*columns, strict=True)
        )
    ]
    distribution = (
        None
        if batch.distribution is None
        else zlib.compress(batch.distribution.astype("<f8").tobytes())
    )
    log.add_batch(added, [row.tobytes() for row in stored_values(rows).astype("<f4")], distribution)
    return added


def _logged(values: Floats | None, n: int) -> list[float | None]:
    return [None] * n if values is None else list(values.tolist())


def _no_positions() -> Ints:
    raise NotApplicableError(own_design.CELLS_ONLY)


def _draw(
    folder: Path,
    population: StoredPopulation,
    plan: Plan,
    enrolled: Sample,
    sample: Callable[[], Sample],
    arm_shares: tuple[float, ...] | None,
    size: BatchSize,
    resources: Resources,
) -> tuple[Batch, Rows]:
    problem = population.problem()
    parts = _parts(folder, population, problem.cells, plan, enrolled, resources)
    with parts as (statistics, pool, sharding):
        settings, rng = DesignSettings(sharding=sharding), BatchStreams(plan.seed).at(len(enrolled))
        history = History(statistics, sample, _no_positions, arm_shares)
        with one_thread():
            if problem.money or size.n is None:
                design = design_named(plan.design)(problem, settings)
                batch = batch_for(design, history, rng, size.left, size.spend, size.n)
            elif plan.design_code:
                batch = own_design.checked_batch(plan, problem, settings, history, size.n, rng)
            else:
                batch = design_named(plan.design)(problem, settings).plan(history, size.n, rng)
        taken = np.sum(statistics.assigned, axis=1)
        return batch, pool.take(pool.next_drawn(plan.seed, batch.cells, taken))


def _parts(
    folder: Path,
    population: StoredPopulation,
    cells: Cells,
    plan: Plan,
    sample: Sample,
    resources: Resources,
) -> AbstractContextManager[tuple[CellStatistics, Pool, Sharding]]:
    """Only the rows drawn are read, so at any size a batch costs less than starting Ray."""
    asked = resources.address or resources.shards or resources.grid_shards
    if asked or (plan.design == "thompson" and len(cells) >= _CELLS_WORTH_RAY):
        from raydesign.study.actors import in_actors

        return in_actors(folder, population, cells, sample, [plan.goal, plan.design], resources)
    statistics = CellStatistics(len(cells), cells.arms)
    statistics.add(sample.cell, sample.arm, sample.outcome)
    return nullcontext((statistics, population.pool(), Sharding()))
