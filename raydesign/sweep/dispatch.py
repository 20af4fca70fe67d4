"""Trials as Ray tasks. Each is a pure function of the seed, so a lost one simply runs again."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import ray
from ray.exceptions import (
    ActorDiedError,
    NodeDiedError,
    ObjectLostError,
    OutOfMemoryError,
    RayActorError,
    WorkerCrashedError,
)

from raydesign.core.direction import Direction
from raydesign.core.errors import RaydesignError
from raydesign.core.rows import Rows
from raydesign.core.seeds import stream
from raydesign.designs.base import Sharding
from raydesign.designs.potential import Outcomes
from raydesign.distributed import shipping
from raydesign.distributed.shard_actors import Population
from raydesign.distributed.tasks import as_finished, one_thread
from raydesign.inference.benchmark import Benchmark
from raydesign.sweep.prepare import Evaluation, Sizes
from raydesign.sweep.records import TrialKey, empty_record
from raydesign.sweep.spec import Spec
from raydesign.sweep.trial import run_trial
from raydesign.sweep.world import World, split_afresh

_RETRIES = 4
_RETRIED: dict[str, Any] = {
    "max_retries": _RETRIES,
    "retry_exceptions": [RayActorError, ObjectLostError, NodeDiedError],
}
_small_population: dict[str, Rows] = {}
"""The last one that this worker fetched for splitting afresh."""


@dataclass(frozen=True)
class TrialContext:
    """What all trials on one grid share."""

    token: str
    spec: Spec
    sizes: Sizes
    population: Population
    evaluation: Evaluation
    test_share: float
    direction: Direction
    outcomes: Outcomes
    base_rates: tuple[float, float]
    sharding: Sharding
    plugins: bytes


def _world(context: TrialContext, benchmark: Benchmark, trial: int) -> World:
    pool, rates = context.population.pool(), context.base_rates
    rng = stream(context.spec.seed, trial, "test set")
    shared = (pool, context.outcomes, context.direction, rates)
    if context.evaluation == "truth":
        return World(*shared, benchmark, rates[1] - rates[0], 0.0)
    if context.evaluation == "fixed":
        # The test set's own error, and as much again from resampling it.
        floor, benchmark = 2 * benchmark.ate_noise_floor, benchmark.resampled(rng)
        return World(*shared, benchmark, benchmark.ate, floor)
    if context.token not in _small_population:
        _small_population.clear()
        everyone = pool.everyone()
        _small_population[context.token] = everyone[np.argsort(everyone.number)]
    rows = _small_population[context.token]
    return split_afresh(
        rows, benchmark, len(pool.cells), context.test_share, context.direction, rng
    )


@ray.remote(**_RETRIED)
def _trial(context: TrialContext, benchmark: Benchmark, unit: TrialKey) -> dict[str, Any] | None:
    shipping.unpack(context.plugins)
    try:
        with one_thread():
            world = _world(context, benchmark, unit.trial)
            return run_trial(unit, context.spec, context.sizes, world, context.sharding)
    except ActorDiedError:
        # Lost actors restart, so this one was ended on purpose, usually because the caller left.
        # Raising would have Ray print an error that nobody awaits.
        return None


def run_trials(
    context: TrialContext, benchmark: "ray.ObjectRef[Benchmark]", units: Iterable[TrialKey]
) -> Iterator[dict[str, Any]]:
    shared = ray.put(context)
    for unit, result in as_finished(lambda unit: _trial.remote(shared, benchmark, unit), units):
        try:
            record = ray.get(result)
        except (WorkerCrashedError, OutOfMemoryError) as error:
            message = f"The trial ended its worker {_RETRIES + 1} times: {type(error).__name__}."
            failure = {"design": "", "goal": "", "learner": "", "kind": "error", "message": message}
            record = empty_record(unit) | {"failures": [failure]}
        if record is None:
            raise RaydesignError(
                "Ray ended a population actor for good. Finished trials are stored: "
                "run the same command again to continue."
            )
        yield record
