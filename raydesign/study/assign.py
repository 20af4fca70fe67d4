"""Plan and draw the next batch, with the same design code and seeds as a simulated trial."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from raydesign.core.resources import Resources
from raydesign.core.rows import Rows
from raydesign.core.sample import Sample
from raydesign.core.seeds import BatchStreams
from raydesign.core.types import Floats, Ints
from raydesign.designs.base import Batch, DesignSettings
from raydesign.designs.history import History
from raydesign.designs.registry import design_named
from raydesign.distributed.posterior import posterior_actor
from raydesign.distributed.runtime import cluster_cpus, ray_runtime
from raydesign.distributed.shard_actors import default_shard_count, population_actors
from raydesign.distributed.tasks import grid_sharding, one_thread
from raydesign.distributed.visibility import require_visible
from raydesign.study.enrolled import sample_of
from raydesign.study.log import Enrolled, Log, Plan
from raydesign.study.population import StoredPopulation, stored_values


def add_next_batch(
    folder: Path, log: Log, units: Sequence[Enrolled], n: int, resources: Resources
) -> list[Enrolled]:
    population = StoredPopulation(folder, log.plan)
    sample, _ = sample_of(units, log.features(), population.encoding.width, log.plan)
    with ray_runtime(resources):
        require_visible(str(folder.resolve()))
        batch, rows = _draw(population, log.plan, sample, n, resources)
    assert rows.id is not None
    number = units[-1].batch + 1 if units else 1
    columns = (
        rows.id,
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
    raise NotImplementedError("the designs of a live study choose cells, not units")


def _draw(
    population: StoredPopulation, plan: Plan, sample: Sample, n: int, resources: Resources
) -> tuple[Batch, Rows]:
    problem = population.problem()
    cells = problem.cells
    settings = DesignSettings(sharding=grid_sharding(resources.grid_shards, cluster_cpus()))
    design = design_named(plan.design)(problem, settings)
    # A stored shard holds no rows in memory, so more actors than CPUs would only cost time.
    shards = resources.shards or min(default_shard_count(cells.total), cluster_cpus())
    with (
        posterior_actor(
            (len(cells), cells.arms, sample.cell, sample.arm, sample.outcome)
        ) as posterior,
        population_actors(list(population.shards(shards))) as actors,
        one_thread(),
    ):
        statistics = posterior()
        history = History(statistics, lambda: sample, _no_positions)
        batch = design.plan(history, n, BatchStreams(plan.seed).at(len(sample)))
        pool = actors.pool()
        taken = np.sum(statistics.assigned, axis=1)
        return batch, pool.take(pool.next_drawn(plan.seed, batch.cells, taken))
