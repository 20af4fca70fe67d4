"""Estimate a study's effects, and each unit's uplift."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from raydesign.analysis import caveats
from raydesign.analysis.evaluation import PolicyEvaluation, ScoredPopulation
from raydesign.analysis.result import Analysis
from raydesign.columns.terms import terms_of
from raydesign.core.errors import NotApplicableError, RaydesignError
from raydesign.core.rows import Rows
from raydesign.core.sample import observed_in_every_arm
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.goals.registry import goal_named
from raydesign.inference.aipw import AIPW, effect_bounds
from raydesign.inference.doubly_robust import DoublyRobustScores
from raydesign.inference.effects import Effect, effects_and_means
from raydesign.inference.estimate import Best, Estimate, turned
from raydesign.inference.intervals import Confidence
from raydesign.inference.segments import Segment, segments_of
from raydesign.learners.base import effects_by
from raydesign.learners.fitting import Predict, UpliftFitter
from raydesign.learners.means import CellLearner
from raydesign.study.closing import interval_earned
from raydesign.study.enrolled import sample_of
from raydesign.study.log import Closure, Enrolled, Plan, open_log
from raydesign.study.population import StoredPopulation
from raydesign.study.segmenting import segments_by
from raydesign.study.status import status_of
from raydesign.tables.options import ReadOptions
from raydesign.tables.table import Table

_MOST_PEOPLE = 200_000


@dataclass(frozen=True)
class StudyData:
    """One reading of a study, so that the estimate, the scores and the report agree."""

    folder: Path
    plan: Plan
    units: Sequence[Enrolled]
    features: bytes
    closure: Closure | None
    population: StoredPopulation

    @staticmethod
    def read(folder: Path) -> "StudyData":
        with open_log(folder) as log:
            plan, logged = log.plan, (log.units(), log.features(), log.closure())
        return StudyData(folder, plan, *logged, StoredPopulation(folder, plan))


class Analyst:
    def __init__(self, data: StudyData, learner: str, level: float, spend: float | None) -> None:
        folder, plan, self._units, closure = data.folder, data.plan, data.units, data.closure
        self.plan, self._level, self.spend = plan, float(level), spend
        self.name, self.status = folder.resolve().name, status_of(plan, self._units, closure)
        self._interval, self._why = interval_earned(plan, self._units, closure)
        budget = plan.budget if self._interval == "anytime" else None
        self.confidence = Confidence(round(1 - level, 12), budget, self._interval != "none")
        self.population = data.population
        self.problem, encoding = self.population.problem(), self.population.encoding
        self.terms = terms_of(encoding, plan.spellings)
        ends = [plan.direction.outcomes(end) for end in plan.outcome_range or ()]
        self._range = (min(ends), max(ends)) if ends else None
        self._fitter = UpliftFitter(learner, self.problem, self._range)
        self.sample, self._costs = sample_of(self._units, data.features, encoding.width, plan)
        answered = set(self.sample.arm[~np.isnan(self.sample.outcome)].tolist())
        if plan.arms and (lacking := set(range(self.problem.arms)) - answered):
            raise RaydesignError(
                f"{folder} cannot be analysed yet: the arm {plan.arms[min(lacking)]!r} has no "
                "outcome. Record more outcomes."
            )
        try:
            observed_in_every_arm(self.sample, self.problem.arms)
            self._evidence = self._weigh() if self.confidence.exists else None
        except NotApplicableError as error:
            raise RaydesignError(
                f"{folder} cannot be analysed yet. {error} Record more outcomes."
            ) from None

    def _weigh(self) -> AIPW:
        return AIPW(self.sample, self.problem, stream(self.plan.seed, "ate"), self._range)

    def analysis(self, by: str | None, other: Table | None, read: ReadOptions | None) -> Analysis:
        plan, status, direction = self.plan, self.status, self.plan.direction
        by, segments = (None, ()) if by is None else self._segments(by, other, read)
        if self._evidence is None:
            effects = [Effect(**vars(turned(each, direction))) for each in self._by_cell]
            units = self._dr_scores
            of_control = np.average(
                units.seen.outcome, weights=units.weight * (units.seen.arm == 0)
            )
            level = direction.outcomes(float(of_control))
            seen = direction.outcomes(units.seen.outcome)
            means = [level, *(level + each.estimate for each in effects)]
            means = np.clip(means, seen.min(), seen.max()).tolist()
        else:
            effects, means = effects_and_means(self._evidence, self.confidence, direction)
        plain = [Estimate(e.estimate, e.low, e.high, e.uncovered_share) for e in effects]
        whom, several = self.whom, len(effects) > 1
        return Analysis(
            n=status.recorded,
            missing=status.pending + status.withdrawn,
            ate=None if several else plain[0],
            interval=self._interval,
            missing_outcomes=caveats.on_missing(status, self._evidence, self.terms),
            warnings=(*caveats.warnings(self._evidence, effects, plan), *status.warnings),
            effects=dict(zip(plan.labels[1:], effects, strict=True)),
            best=self._best() if several and all(math.isfinite(e.low) for e in effects) else None,
            means=dict(zip(plan.labels, means, strict=True)),
            targeting=whom.targeting,
            policy=whom.policy([turned(each, direction) for each in plain], plan.labels),
            groups=whom.groups(self.terms, direction),
            rule=whom.rule(self.terms, plan.labels),
            by=by,
            segments=segments,
            level=self._level,
            learner=self._fitter.name,
            leads_with=self._leads_with(),
            binary=direction.is_binary,
            lower_is_better=plan.lower_is_better,
            running=not status.closed and bool(status.pending or status.assigned < plan.budget),
            validity=tuple(
                filter(
                    None,
                    [
                        self._why,
                        caveats.assumption(plan, self._interval),
                        plan.past and caveats.ON_PAST,
                    ],
                )
            ),
        )

    def _leads_with(self) -> str:
        try:
            return goal_named(self.plan.goal).leads_with
        except RaydesignError:  # An analysis needs nothing else of a user's goal.
            return "effects"

    def _segments(
        self, by: str, other: Table | None, read: ReadOptions | None
    ) -> tuple[str, tuple[Segment, ...]]:
        units, plan = self._dr_scores, self.plan
        ids = [self._units[place].id for place in units.used]
        by, place, names = segments_by(by, plan, self.terms, ids, units.seen.features, other, read)
        treatments = plan.labels[1:]
        return by, segments_of(units, place, names, treatments, self.confidence, plan.direction)

    @cached_property
    def _mean_costs(self) -> Floats:
        return self.problem.cells.shares @ self.problem.cell_costs[:, 1:]

    def _best(self) -> Best:
        assert self._evidence is not None
        looks, labels = self._evidence.latest(), self.plan.labels
        place, effect = looks.best(self._mean_costs)
        rivals = looks.rivals(place, self._mean_costs, self.confidence)
        effect = self.plan.direction.effects(float(np.clip(effect, *self._evidence.bounds)))
        return Best(labels[place + 1], effect, tuple(labels[arm] for arm in rivals))

    @cached_property
    def gains(self) -> Predict:
        """From each treatment: a fall if lower is better."""
        return self._fitter.fit(self.sample, stream(self.plan.seed, "uplift"))

    @cached_property
    def _by_cell(self) -> list[Estimate]:
        rng = stream(self.plan.seed, "ate")
        return effects_by(CellLearner(), self.sample, self.problem, rng) or []

    @cached_property
    def _dr_scores(self) -> DoublyRobustScores:
        if self._evidence is not None:
            return self._evidence.dr_scores()
        effects = np.array([each.estimate for each in self._by_cell])
        units = DoublyRobustScores.by_cell(self.sample, self.problem, effects)
        return replace(units, bounds=effect_bounds(self.plan.outcome_type, self._range))

    @cached_property
    def spread(self) -> Rows:
        return self.population.spread(_MOST_PEOPLE)

    @cached_property
    def whom(self) -> PolicyEvaluation:
        rows, units, rng = self.spread, self._dr_scores, stream(self.plan.seed, "held out")
        gains, costs = (
            self.gains(rows.features, rows.cell),
            self.plan.costs.of(rows.costs, len(rows)),
        )
        total, shrunk = self.problem.cells.total, self._fitter.name == "auto"
        return PolicyEvaluation(
            units,
            self._costs[units.used],
            self._fitter.fit_and_predict(rng),
            ScoredPopulation(rows.features, gains, costs[:, 1:], self._mean_costs, total, shrunk),
            self.confidence,
            self.plan.seed,
            self.spend,
        )

    def looks(self, at_most: int) -> Iterator[tuple[int, list[Estimate]]]:
        """The outcomes so far and the anytime-valid intervals, after each batch."""
        for look in self._evidence.looks(at_most) if self._evidence else ():
            effects = look.anytime_intervals(self.plan.budget, self.confidence.alpha)
            yield look.each[0].units, [turned(each, self.plan.direction) for each in effects]
