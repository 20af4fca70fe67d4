"""One simulated trial: every design and learner on the same split, so that they are paired."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from raydesign.core.arms import Costs, require_arms_within
from raydesign.core.errors import NotApplicableError, with_origin
from raydesign.core.parameters import base_name
from raydesign.core.problem import Problem, cost_terms
from raydesign.core.sample import Sample
from raydesign.core.seeds import derive
from raydesign.core.types import Floats
from raydesign.designs.base import Design, DesignSettings, Sharding
from raydesign.designs.registry import design_named
from raydesign.distributed.faults import (
    in_brief,
    loss_behind,
    shortage_behind,
    unloaded_library_behind,
)
from raydesign.goals.registry import GOALS, goal_named
from raydesign.inference.test_set import TestSet
from raydesign.learners.registry import learner_named
from raydesign.simulation.enrolment import Enrolment, enrol, fetch_together
from raydesign.simulation.own_metrics import metric_named
from raydesign.simulation.replay import Offer, Replay
from raydesign.simulation.scoring import Measured, Scorer
from raydesign.spec.stopping import BEST
from raydesign.sweep.prepare import SampleSizes
from raydesign.sweep.records import (
    INTERRUPTED,
    TRIALS_WITH_DETAIL,
    TRIALS_WITH_JACKKNIFE,
    TrialKey,
    empty_record,
)
from raydesign.sweep.spec import Spec

_CROSSED = ("prior", "prior_effect_scale", "batch_size")


def run_trial(
    key: TrialKey, spec: Spec, sizes: SampleSizes, world: Replay, offer: Offer, sharding: Sharding
) -> dict[str, Any]:
    trial = _Trial(key, spec, world, offer)
    runs = [list(_runs(design, spec, sizes, sharding)) for design in spec.designs]
    if world.pool.remote:
        trial.enrol_ahead(itertools.chain.from_iterable(runs))
    for of_one_design in runs:
        for design, goal, settings, size in of_one_design:
            trial.run(design, goal, settings, size, size == sizes.every_design[-1])
        trial.forget()
    return trial.record


def _runs(
    design: str, spec: Spec, sizes: SampleSizes, sharding: Sharding
) -> Iterator[tuple[str, str, DesignSettings, int]]:
    crossed = itertools.product(spec.goals, *(getattr(spec, name) for name in _CROSSED))
    for goal, prior, scale, batch_size in crossed:
        settings = DesignSettings(prior, scale, batch_size or None, None, sharding, spec.batches)
        # The largest first, since one run of a sequential design serves all smaller sizes.
        for size in reversed(sizes.of(design)):
            yield design, goal, settings, size


class _Trial:
    def __init__(self, key: TrialKey, spec: Spec, world: Replay, offer: Offer) -> None:
        self._key, self._spec, self._world = key, spec, world
        costs = offer.costs or Costs.same(world.base_rates[1] - world.base_rates[0], 2)
        self._cost, self._costs = cost_terms(costs, offer.cell_costs, world.pool.cells)
        self._linear_ranges = offer.linear_ranges
        follows_ate = offer.costs is None and world.shares_rows
        test = TestSet(world.benchmark, world.effects, costs, follows_ate)
        jackknifed = key.trial < TRIALS_WITH_JACKKNIFE and not world.benchmark.exact
        goals = {name: goal_named(name) for name in (*GOALS, *spec.goals) if name != BEST}
        own = {name: metric_named(name) for name in spec.own_metrics}
        self._scorer = Scorer(
            test, world.direction, offer.labels, goals, spec.goals if jackknifed else (), own
        )
        self._candidates = functools.cache(world.pool.candidates)
        self._enrolments: dict[tuple[Any, ...], Enrolment] = {}
        self._samples: dict[tuple[Any, ...], Sample] = {}
        self._scores: dict[tuple[Any, ...], Measured] = {}
        self.record = empty_record(key)
        references = {"true_ate": world.direction.effects(float(world.effects.mean()))}
        references |= {"ate_noise_floor": world.ate_noise_floor, "cost": self._cost}
        for name, goal in goals.items():
            references |= goal.references(test)
            if world.benchmark.exact and (world.redrawn or not key.trial):
                references |= goal.known_references(test)
            if name in self._scorer.jackknifed:
                labels = {"design": "", "goal": name, "learner": ""}
                self._keep_changes(labels, goal.chance_changes(test))
        self.record["references"] = [{"name": k, "value": v} for k, v in references.items()]

    def _keep_changes(self, labels: Mapping[str, Any], changes: Floats | None) -> None:
        if changes is not None:
            self.record["jackknife"].append({**labels, "changes": changes.tolist()})

    def forget(self) -> None:
        self._samples.clear()
        self._scores.clear()

    def enrol_ahead(self, runs: Iterable[tuple[str, str, DesignSettings, int]]) -> None:
        """So that one call to each shard serves all. A run that fails is recorded in its turn."""
        for name, goal, settings, size in runs:
            with recording_failure(empty_record(self._key), {}):
                problem = self._problem(goal, size)
                design, _, run = self._design(name, problem, settings)
                if run not in self._enrolments:
                    self._enrolments[run] = self._enrol(name, design, problem)
        fetch_together(self._world.pool, self._enrolments.values())

    def _problem(self, goal: str, size: int) -> Problem:
        world = self._world
        return Problem(
            goal,
            world.direction.outcome_type,
            size,
            world.pool.cells,
            self._candidates,
            self._cost,
            world.base_rates,
            self._costs,
            linear_ranges=self._linear_ranges,
        )

    def run(
        self, design: str, goal: str, settings: DesignSettings, size: int, keep_picks: bool
    ) -> None:
        spec, problem = self._spec, self._problem(goal, size)
        labels = {"design": design, "goal": goal, "size": size}
        labels |= {name: getattr(settings, name) for name in _CROSSED} | {
            "batch_size": settings.batch_size or 0
        }
        detailed = self._key.trial < TRIALS_WITH_DETAIL
        with recording_failure(self.record, {**labels, "learner": ""}):
            identity, sample = self._sample(design, problem, settings)
            if detailed and keep_picks:
                self.record["picks"].append(labels | _picks(sample))
            for name in spec.learners_for(design, goal):
                with recording_failure(self.record, named := {**labels, "learner": name}):
                    measures = tuple(spec.measures(goal))
                    run = (*identity, size, name, measures)
                    if run not in self._scores:
                        method = map(base_name, (design, name))
                        seed = derive(spec.seed, self._key.trial, *method, size)
                        learner = learner_named(name)
                        require_arms_within(
                            learner.most_arms, problem.arms, f"The learner {name!r}"
                        )
                        self._scores[run] = self._scorer.measure(
                            learner, sample, problem, measures, seed
                        )
                    measured = self._scores[run]
                    self.record["results"] += [
                        {**named, "metric": metric, "value": value, "units": len(sample)}
                        for metric, value in measured.metrics.items()
                        if not math.isnan(value)
                    ]
                    self._keep_changes(named, measured.jackknifed.get(goal))
                    if detailed and measured.curve is not None and keep_picks:
                        self.record["curves"].append({**named, "curve": measured.curve.tolist()})

    def _design(
        self, name: str, problem: Problem, settings: DesignSettings
    ) -> tuple[Design, tuple[Any, ...], tuple[Any, ...]]:
        """A run is reused wherever the design says that the difference cannot matter."""
        design = design_named(name)(problem, settings)
        crossed = {"goal": problem.goal} | {key: getattr(settings, key) for key in _CROSSED}
        identity = tuple(value for key, value in crossed.items() if key in design.depends_on)
        return design, identity, (name, *identity, None if design.nested else problem.budget)

    def _enrol(self, name: str, design: Design, problem: Problem) -> Enrolment:
        size = None if design.nested else problem.budget
        seed = design_seed(self._spec.seed, self._key.trial, name, size)
        return enrol(design, problem, self._world.pool, seed, self._world.outcomes)

    def _sample(
        self, name: str, problem: Problem, settings: DesignSettings
    ) -> tuple[tuple[Any, ...], Sample]:
        design, identity, run = self._design(name, problem, settings)
        if run not in self._samples:
            enrolment = self._enrolments.pop(run, None) or self._enrol(name, design, problem)
            self._samples[run] = enrolment.run().sample
        return identity, self._samples[run][: problem.budget]


@contextmanager
def recording_failure(record: dict[str, Any], labels: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        record["failures"].append({**labels, "kind": "not applicable", "message": str(error)})
    except Exception as error:
        if loss := loss_behind(error):
            raise loss from None  # Ray then runs the trial again.
        if shortage := shortage_behind(error) or unloaded_library_behind(error):
            failure = {"kind": INTERRUPTED, "message": in_brief(shortage)}
            record["failures"].append({**labels, **failure})
            return
        message = with_origin(error)
        record["failures"].append({**labels, "kind": "error", "message": message[:2000]})


def design_seed(seed: int, trial: int, design: str, size: int | None) -> int:
    """All values of a design's parameters share it, so that they are compared in pairs."""
    return derive(seed, trial, base_name(design), size or "every size")


def _picks(sample: Sample) -> dict[str, list[int]]:
    cells, place = np.unique(sample.cell, return_inverse=True)
    counts = np.bincount(2 * place + (sample.arm > 0), minlength=2 * len(cells))
    return {
        "cell": cells.tolist(),
        "control": counts[::2].tolist(),
        "treated": counts[1::2].tolist(),
    }
