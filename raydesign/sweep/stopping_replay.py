"""One replay of whole studies under a stopping rule, beside a balanced trial of a fixed size.

The past trial is the population, so its own means are the truth. People are drawn from it with
replacement, except for the test of a model, which would recognise a row that it had learned from.
With a budget in money the population has a size, or a free arm would have no end.
Clusters are drawn whole, in the same way.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from raydesign.analysis.interim import analyst_for, run_with_rule
from raydesign.core.arms import Costs
from raydesign.core.guardrails import BREACHED, HOLDS
from raydesign.core.looks import last_statistics
from raydesign.core.monitoring import standing
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem, cost_terms
from raydesign.core.seeds import derive
from raydesign.core.types import Floats
from raydesign.data.experiment import ExperimentData
from raydesign.designs.base import batches_between_looks, equal_batches
from raydesign.findings.comparison import CLUSTERS, RIVALS, SPENT, SQUARE_ROOT
from raydesign.findings.outcome_metrics import WITHOUT_PROXY
from raydesign.findings.stopping import FIXED, FIXED_SQUARE_ROOT, SHUFFLED
from raydesign.simulation.clusters import Clusters
from raydesign.simulation.experiment import DataGenerator
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.simulation.replay import Offer
from raydesign.spec.stopping import BEST
from raydesign.spec.study import AnalysisSpec, StudySpec
from raydesign.sweep.further_outcomes import outcome_metrics, trust_metrics
from raydesign.sweep.pricing import Pricing
from raydesign.sweep.records import TrialKey, empty_record
from raydesign.sweep.sizes import SampleSizes
from raydesign.sweep.spec import Spec
from raydesign.sweep.trial import recording_failure

_ROOM = 20
"""Each arm could supply the whole budget so many times, which is as good as replacement."""
_JUDGED = 10_000
_NEARLY = 0.99
"""An effect that was typed to three digits is the trial's own."""


def beyond_margins(study: StudySpec, further_means: Floats) -> tuple[int, ...]:
    """The arms that truly breach a guardrail."""
    margins = np.array(list(study.margins.values()))[:, None]
    means = further_means[: len(margins)]  # The guardrails come first.
    return tuple(np.flatnonzero(((means - means[:, :1]) / margins > 1).any(axis=0)).tolist())


@dataclass(frozen=True)
class RuleReplay:
    study: StudySpec
    pool: Pool
    outcomes: PotentialOutcomes
    means: Floats
    """The true ones, turned so that higher is better."""
    offer: Offer
    unsafe: tuple[int, ...] = ()
    """The arms that truly breach a guardrail."""
    pricing: Pricing | None = None
    clusters: Clusters | None = None

    def _population(self, study: StudySpec, size: int, shuffled: bool) -> Pool:
        cells, rule = self.pool.cells, study.rule
        assert rule is not None
        if self.pricing is None or rule.is_learned:
            fewest = cells.total if cells.by_arm is None else int(cells.by_arm.sum(axis=0).min())
            offered = self.clusters.least_offered if self.clusters else fewest
            times = 1 if rule.is_learned else math.ceil(_ROOM * size / offered)
            return self.pool.repeated(times, shuffled)
        supply = self.pricing.supply(study.budget or size)
        supply = np.full(rule.arms, _ROOM * size) if study.design == "rct" else supply
        return self.pool.resampled(supply, study.seed, shuffled)

    def run(self, study: StudySpec, batches: list[int], shuffled: bool = False) -> ExperimentData:
        """A budget in money is the study's, and `batches` then share it out."""
        rule, cells, size = study.rule, self.pool.cells, sum(batches)
        assert rule is not None
        pool = self._population(study, size, shuffled)
        costs = self.offer.costs or Costs.same(0, rule.arms)
        cost, by_cell = cost_terms(costs, self.offer.cell_costs, cells)
        kind = study.direction.outcome_type
        problem = Problem(study.goal, kind, size, pool.cells, pool.candidates, cost, costs=by_cell)
        problem = replace(problem, linear_ranges=self.offer.linear_ranges)
        judged = np.arange(0, cells.total if rule.is_learned else 1, -(-cells.total // _JUDGED))
        generator = DataGenerator(problem, pool, self.pool.take(judged), self.outcomes)
        generator = replace(generator, cost_means=self.offer.cell_costs)
        if self.clusters:
            clusters = self.clusters.repeated(self.pool, pool.cells.total // cells.total, shuffled)
            generator = replace(generator, clusters=clusters)
        study = study if self.pricing else replace(study, budget=size)
        study = replace(study, cost=0.0, arm_costs=list(costs.each))
        return run_with_rule(generator, study, batches)[0]

    def measured(self, data: ExperimentData, shuffled: bool = False) -> dict[str, float]:
        study, found = self.study, {"people": float(len(data.sample))}
        if data.sample.spent is not None:
            found[SPENT] = float(data.sample.spent.sum())
        if data.sample.cluster is not None:
            found[CLUSTERS] = float(data.sample.cluster[-1] + 1)
        verdicts = np.full((0, data.problem.arms - 1), HOLDS)
        if study.guardrail or study.secondary:
            analyst = analyst_for(data, AnalysisSpec(level=study.level))
            found |= {} if shuffled else outcome_metrics(analyst, study.secondary or ())
            verdicts = np.vstack([verdicts, *(g.verdicts for g in analyst.guarding.each.values())])
        holds, breached = (verdicts == HOLDS).all(axis=0), (verdicts == BREACHED).any(axis=0)
        if study.goal == BEST:
            return found | self._selection(data)
        ends = last_statistics(data.conduct.looks).values()
        claims = [{"benefit": 1, "harm": -1}.get(str(each.crossed), 0) for each in ends]
        if shuffled:
            found |= {"shown": any(claims), "right": not any(claims) and not breached.any()}
            return {f"{name}{SHUFFLED}": x for name, x in found.items()}
        found["shown"] = any(claims) and bool(holds.any())
        rule = study.rule
        assert rule is not None
        if rule.is_learned:  # The truth is not known.
            return found
        effects, claimed = self.means[1:] - self.means[0], np.array(claims or 0)
        safe = ~np.isin(np.arange(1, rule.arms), self.unsafe)
        matters = safe & (rule.sign * effects >= _NEARLY * (rule.effect or 0))
        wrong = np.where(claimed, claimed != np.sign(effects), matters) | (matters & breached)
        if chosen := _chosen(data):
            wrong[chosen - 1] |= not (safe & holds)[chosen - 1]
        return found | {"right": not wrong.any()}

    def _selection(self, data: ExperimentData) -> dict[str, float]:
        """An arm that truly breaches a guardrail counts as the worst."""
        net, chosen = (
            self.means - data.problem.cells.shares @ data.problem.cell_costs,
            _chosen(data),
        )
        net[list(self.unsafe)] = net.min()
        found = {"regret": float(net.max() - net[chosen])}
        if margin := self.study.effect:
            found["right"] = found["regret"] < abs(margin[0]) and chosen not in self.unsafe
        return found


def _chosen(data: ExperimentData) -> int:
    """With too few outcomes to choose by, control stays."""
    problem, conduct = data.problem, data.conduct
    looks = conduct.looks, conduct.guardrail_looks
    most = problem.most_people(data.sample)
    return standing(problem.arms, most, *looks, len(data.sample)).arm or 0


def run_rule_trial(
    key: TrialKey, spec: Spec, sizes: SampleSizes, replay: RuleReplay
) -> dict[str, Any]:
    record, study = empty_record(key), replay.study
    replay = replace(replay, pricing=sizes.pricing)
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
    selecting = study.goal == BEST
    yield from _fixed_runs(spec, sizes, _without_proxy(study))
    for name, size in itertools.product(spec.following_rule(study), sizes.every_design):
        people = sizes.people(size)
        batches = batches_between_looks(people, spec.batches, len(study.labels), selecting)
        batches = equal_batches(size, spec.batch_size[0]) if spec.batch_size[0] else batches
        own = replace(study, design=name, budget=size)
        run = _Run(name, size, _without_proxy(own), batches)
        if study.proxy and spec.borrowing(name, study.goal):
            yield run._replace(study=own)
            run = run._replace(learner=run.learner + WITHOUT_PROXY)
        yield run


def _fixed_runs(spec: Spec, sizes: SampleSizes, study: StudySpec) -> Iterator[_Run]:
    selecting, pricing = study.goal == BEST, sizes.pricing
    study = replace(study, effect=None) if selecting else study
    if not sizes.rivals:
        for name in (each for each in spec.designs_for(study) if each in RIVALS):
            for size in sizes.rct:
                own = replace(study, design=name, budget=size)
                yield _Run(name, size, own, [sizes.people(size)])
        return
    names = RIVALS if selecting else (FIXED, FIXED_SQUARE_ROOT)
    for size, people in zip(sizes.every_design, sizes.rivals, strict=True):
        budgets: dict[str, float] = {"rct": people}
        if pricing:
            budgets = {"rct": pricing.balanced(people), SQUARE_ROOT: pricing.square_root(people)}
        for name, (design, budget) in zip(names, budgets.items(), strict=False):
            yield _Run(name, size, replace(study, design=design, budget=budget), [people])


def _without_proxy(study: StudySpec) -> StudySpec:
    """It becomes a secondary outcome, so that the columns and the intervals stay as they are."""
    others = [name for name in study.further if name not in study.margins]
    return replace(study, proxy=None, secondary=others) if study.proxy else study
