"""Plan and draw the next batch, with the same design code and seeds as a simulated trial."""

import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from raydesign.core.arms import Costs
from raydesign.core.budget import cost_of_each
from raydesign.core.errors import NotApplicableError
from raydesign.core.pool import Pool
from raydesign.core.problem import Cells, Problem
from raydesign.core.resources import Resources
from raydesign.core.row_blocks import by_rows, row_slices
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
from raydesign.study.log import Log, Plan
from raydesign.study.population import StoredPopulation, stored_values
from raydesign.study.units import Units, stored_values_at

_CELLS_WORTH_RAY = 5000
"""With fewer, no Thompson pick is slow enough to share."""
_BESIDE_FEATURES = 10
"""A row's id and other columns take about as much room as so many features."""


@dataclass(frozen=True)
class BatchSize:
    n: int | None
    """With a budget in money it is the most, and None leaves it to `spend`."""
    spend: float = 0.0
    left: float = 0.0
    """Of the money, before this batch."""


def add_next_batch(folder: Path, log: Log, size: BatchSize, resources: Resources) -> int:
    """Returns its number."""
    population, plan = StoredPopulation(folder, log.plan), log.plan
    width, problem = population.encoding.width, population.problem()
    enrolled, read = enrolled_in(log, Units.of(log), width), partial(stored_values_at, log)
    sample = cache(lambda: held_of(enrolled, plan, width, read).sample)
    parts = _parts(folder, population, problem.cells, plan, enrolled, resources)
    with parts as (statistics, pool, sharding):
        history = History(statistics, sample, _no_positions, log.standing(len(enrolled)).shares)
        rng = BatchStreams(plan.seed).at(len(enrolled))
        batch = _planned(plan, problem, DesignSettings(sharding=sharding), history, size, rng)
        positions = pool.next_drawn(plan.seed, batch.cells, np.sum(statistics.assigned, axis=1))
        if plan.enrolment:
            each = _costs(plan.enrolment, pool, positions, batch.arms, width)
            rng = stream(plan.seed, "cut", log.batches())
            batch = cut(batch, each, size.spend, plan.dearest, rng)
            log.add_spending(log.batches() + 1, float(each[: len(batch.cells)].sum()))
        first = len(enrolled) + 1 if plan.numbered else None
        rows = _rows(pool, positions[: len(batch.cells)], batch, first, width)
        distribution = (
            None
            if batch.distribution is None
            else zlib.compress(batch.distribution.astype("<f8").tobytes())
        )
        return log.add_batch(rows, distribution)


def _costs(costs: Costs, pool: Pool, positions: Ints, arms: Ints, width: int) -> Floats:
    """Of enrolling each in their arm."""

    def of(block: slice) -> Floats:
        values = pool.take(positions[block]).costs if costs.columns else None
        return cost_of_each(costs, values, arms[block])

    return by_rows(of, len(positions), width + _BESIDE_FEATURES)


def _rows(
    pool: Pool, positions: Ints, batch: Batch, first: int | None, width: int
) -> Iterator[tuple[Any, ...]]:
    """As the log takes them, a block at a time. People may be numbered from `first`."""
    for block in row_slices(len(positions), width + _BESIDE_FEATURES):
        rows = pool.take(positions[block])
        assert rows.id is not None
        numbers = range(len(positions))[block]
        columns = (batch.cells, batch.arms, batch.probability, batch.propensity)
        yield from zip(
            rows.id if first is None else (str(first + number) for number in numbers),
            *([None] * len(rows) if each is None else each[block].tolist() for each in columns),
            (row.tobytes() for row in stored_values(rows).astype("<f4")),
            strict=True,
        )


def _no_positions() -> Ints:
    raise NotApplicableError(own_design.CELLS_ONLY)


def _planned(
    plan: Plan,
    problem: Problem,
    settings: DesignSettings,
    history: History,
    size: BatchSize,
    rng: np.random.Generator,
) -> Batch:
    with one_thread():
        if problem.money or size.n is None:
            design = design_named(plan.design)(problem, settings)
            return batch_for(design, history, rng, size.left, size.spend, size.n)
        if plan.design_code:
            return own_design.checked_batch(plan, problem, settings, history, size.n, rng)
        return design_named(plan.design)(problem, settings).plan(history, size.n, rng)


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
