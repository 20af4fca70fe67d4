"""One replay of whole studies under a stopping rule, beside a balanced trial of a fixed size.

The past trial is the population, so its own means are the truth. People are drawn from it with
replacement, except for the test of a model, which would recognise a row that it had learned from.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from raydesign.analysis.interim import run_with_rule
from raydesign.core.arms import Costs
from raydesign.core.looks import last_statistics
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem, cost_terms
from raydesign.core.seeds import derive
from raydesign.core.types import Floats
from raydesign.data.experiment import ExperimentData
from raydesign.designs.base import batches_between_looks, equal_batches
from raydesign.findings.further import WITHOUT_PROXY
from raydesign.findings.stopping import FIXED, SHUFFLED
from raydesign.simulation.experiment import DataGenerator
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.simulation.replay import Offer
from raydesign.spec.stopping import BEST
from raydesign.spec.study import StudySpec
from raydesign.sweep.further import trust_metrics
from raydesign.sweep.prepare import SampleSizes
from raydesign.sweep.records import TrialKey, empty_record
from raydesign.sweep.spec import Spec
from raydesign.sweep.trial import recording_failure

_ROOM = 20
"""Each arm could supply the whole budget so many times, which is as good as replacement."""
_JUDGED = 10_000
_NEARLY = 0.99
"""An effect that was typed to three digits is the trial's own."""


@dataclass(frozen=True)
class RuleReplay:
    study: StudySpec
    pool: Pool
    outcomes: PotentialOutcomes
    means: Floats
    """The true ones, turned so that higher is better."""
    offer: Offer

    def run(self, study: StudySpec, batches: list[int], shuffled: bool = False) -> ExperimentData:
        rule, cells, size = study.rule, self.pool.cells, sum(batches)
        assert rule is not None
        fewest = cells.total if cells.by_arm is None else int(cells.by_arm.sum(axis=0).min())
        pool = self.pool.repeated(
            1 if rule.is_learned else math.ceil(_ROOM * size / fewest), shuffled
        )
        costs = self.offer.costs or Costs.same(0, rule.arms)
        cost, by_cell = cost_terms(costs, self.offer.cell_costs, cells)
        kind = study.direction.outcome_type
        problem = Problem(study.goal, kind, size, pool.cells, pool.candidates, cost, costs=by_cell)
        problem = replace(problem, linear_ranges=self.offer.linear_ranges)
        judged = np.arange(0, cells.total if rule.is_learned else 1, -(-cells.total // _JUDGED))
        generator = DataGenerator(problem, pool, self.pool.take(judged), self.outcomes)
        study = replace(study, budget=size, cost=0.0, arm_costs=list(costs.each))
        return run_with_rule(generator, study, batches)[0]

    def measured(self, data: ExperimentData, shuffled: bool = False) -> dict[str, float]:
        rule, looks = self.study.rule, data.conduct.looks
        assert rule is not None
        found = {"people": float(len(data.sample))}
        if rule.test == BEST:
            net = self.means - data.problem.cells.shares @ data.problem.cell_costs
            # With too few outcomes to choose by, control stays.
            regret = float(net.max() - net[(looks[-1].arm or 0) if looks else 0])
            return (
                found
                | {"regret": regret}
                | ({"right": regret < rule.effect} if rule.effect else {})
            )
        ends = last_statistics(looks).values()
        claims = [{"benefit": 1, "harm": -1}.get(str(each.crossed), 0) for each in ends]
        found["shown"] = any(claims)
        if shuffled:
            return {
                f"{name}{SHUFFLED}": x for name, x in (found | {"right": not any(claims)}).items()
            }
        if rule.is_learned:  # The truth is not known.
            return found
        effects, claimed = self.means[1:] - self.means[0], np.array(claims or 0)
        matters = rule.sign * effects >= _NEARLY * (rule.effect or 0)
        wrong = np.where(claimed, claimed != np.sign(effects), matters)
        return found | {"right": not wrong.any()}


def run_rule_trial(
    key: TrialKey, spec: Spec, sizes: SampleSizes, replay: RuleReplay
) -> dict[str, Any]:
    record, study = empty_record(key), replay.study
    effect = study.direction.effects(float(np.mean(replay.means[1:] - replay.means[0])))
    record["references"] = [{"name": "true_ate", "value": effect}]
    for run in _runs(spec, sizes, study):
        labels = {"design": run.name, "goal": study.goal, "size": run.size, "learner": run.learner}
        labels |= {"prior": "auto", "prior_effect_scale": 1.0, "batch_size": spec.batch_size[0]}
        for shuffled in (False, True) if study.goal != BEST and run.learner == "auto" else (False,):
            with recording_failure(record, labels):
                seed = derive(spec.seed, key.trial, run.name, run.size, shuffled)
                data = replay.run(replace(run.study, seed=seed), run.batches, shuffled)
                found = replay.measured(data, shuffled)
                if run.study.proxy and not shuffled:
                    found |= trust_metrics(data.sample, data.problem)
                record["results"] += _rows(labels, found, len(data.sample))
    return record


def _rows(labels: Mapping[str, Any], metrics: Mapping[str, float], units: int) -> list[Any]:
    return [{**labels, "metric": k, "value": float(v), "units": units} for k, v in metrics.items()]


class _Run(NamedTuple):
    name: str
    size: int
    """The one that it is filed under."""
    study: StudySpec
    batches: list[int]
    learner: str = "auto"


def _runs(spec: Spec, sizes: SampleSizes, study: StudySpec) -> Iterator[_Run]:
    selecting, plain = study.goal == BEST, _without_proxy(study)
    balanced = replace(plain, design="rct", effect=None if selecting else study.effect)
    if sizes.rivals:
        for size, fixed in zip(sizes.every_design, sizes.rivals, strict=True):
            yield _Run("rct" if selecting else FIXED, size, balanced, [fixed])
    elif "rct" in spec.designs:
        yield from (_Run("rct", size, balanced, [size]) for size in sizes.rct)
    for name in (each for each in spec.designs if not (selecting and each == "rct")):
        for size in sizes.every_design:
            batches = batches_between_looks(size, spec.batches, len(study.labels), selecting)
            batches = equal_batches(size, spec.batch_size[0]) if spec.batch_size[0] else batches
            run = _Run(name, size, replace(plain, design=name), batches)
            if study.proxy and spec.borrowing(name, study.goal):
                yield run._replace(study=replace(study, design=name))
                run = run._replace(learner=run.learner + WITHOUT_PROXY)
            yield run


def _without_proxy(study: StudySpec) -> StudySpec:
    """It becomes a secondary outcome, so that the columns and the intervals stay as they are."""
    others = [name for name in study.further if name not in study.margins]
    return replace(study, proxy=None, secondary=others) if study.proxy else study
