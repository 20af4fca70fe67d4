"""Hand a sweep's trials to the workers, each with its own pool and test set."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raydesign.core.direction import Direction
from raydesign.core.rows import Rows
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.designs.base import Sharding
from raydesign.distributed import shipping
from raydesign.distributed.shard_actors import Population
from raydesign.distributed.trials import Crash, run_on_workers
from raydesign.inference.benchmark import Benchmark
from raydesign.simulation.clusters import Clusters
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.simulation.redrawing import Redrawing
from raydesign.simulation.replay import Offer, Replay, split_afresh
from raydesign.spec.study import StudySpec
from raydesign.sweep.prepare import Evaluation
from raydesign.sweep.records import INTERRUPTED, TrialKey, empty_record
from raydesign.sweep.sizes import SampleSizes
from raydesign.sweep.spec import Spec
from raydesign.sweep.stopping_replay import RuleReplay, beyond_margins, run_rule_trial
from raydesign.sweep.trial import run_trial

_small_population: dict[str, Rows] = {}
"""The last one that this worker fetched whole."""


@dataclass(frozen=True)
class TrialContext:
    """What all trials on one grid share."""

    token: str
    spec: Spec
    sizes: SampleSizes
    population: Population
    evaluation: Evaluation
    test_share: float
    direction: Direction
    outcomes: PotentialOutcomes
    base_rates: tuple[float, ...]
    offer: Offer
    sharding: Sharding
    plugins: bytes
    study: StudySpec
    further_means: Floats
    redrawing: Redrawing | None = None
    whole_clusters: bool = False
    clusters: Clusters | None = None
    """Of the pool, if all trials have the same one."""


def _everyone(context: TrialContext) -> Rows:
    if context.token not in _small_population:
        _small_population.clear()
        everyone = context.population.pool().everyone()
        _small_population[context.token] = everyone[np.argsort(everyone.number)]
    return _small_population[context.token]


def _world(context: TrialContext, benchmark: Benchmark, trial: int) -> Replay:
    pool, rates = context.population.pool(), context.base_rates
    rng = stream(context.spec.seed, trial, "test set")
    shared = (pool, context.outcomes, context.direction, rates)
    if context.evaluation == "truth":
        return Replay(*shared, benchmark, np.subtract(rates[1:], rates[0]), 0.0)
    if context.evaluation == "fixed":
        # The test set's own error, and as much again from resampling it.
        floor, benchmark = 2 * benchmark.ate_noise_floor, benchmark.resampled(rng)
        return Replay(*shared, benchmark, benchmark.effects, floor)
    split = (len(pool.cells), context.test_share, context.direction, rng)
    return split_afresh(_everyone(context), benchmark, *split, context.whole_clusters)


def _run(context: TrialContext, benchmark: Benchmark, key: TrialKey) -> dict[str, Any]:
    context.population.require_open()  # Trials that were queued end with their sweep.
    shipping.unpack(context.plugins)
    if context.spec.replays_rule:
        pool, truth = context.population.pool(), np.array(context.base_rates)
        outcomes = replace(context.outcomes, late=context.spec.late)
        unsafe = beyond_margins(context.study, context.further_means)
        replay = RuleReplay(context.study, pool, outcomes, truth, context.offer, unsafe)
        replay = replace(replay, clusters=context.clusters)
        return run_rule_trial(key, context.spec, context.sizes, replay)
    if context.redrawing:
        world, offer = context.redrawing.for_trial(key.trial, context.offer)
    else:
        world, offer = _world(context, benchmark, key.trial), context.offer
    if context.whole_clusters and not world.clusters:
        world = replace(world, clusters=context.clusters or Clusters.of(world.pool))
    return run_trial(
        key, context.spec, context.sizes, world, offer, context.sharding, context.study
    )


def run_trials(
    context: TrialContext, benchmark: Any, keys: Iterable[TrialKey], meanwhile: Callable[[], None]
) -> Iterator[dict[str, Any]]:
    """`benchmark` is a reference into the object store."""
    if context.evaluation != "fresh" and not context.redrawing:
        clusters = Clusters.of(context.population.pool()) if context.whole_clusters else None
        context = replace(context, population=context.population.copied(), clusters=clusters)
    trial = functools.partial(_run, context)
    for key, record in run_on_workers(trial, benchmark, keys, meanwhile, grouped=True):
        if isinstance(record, Crash):
            failure = {"design": "", "goal": "", "learner": "", "kind": INTERRUPTED}
            record = empty_record(key) | {"failures": [failure | {"message": record.message}]}
        yield record
