"""The metrics of one learner on one sample."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from raydesign.core.direction import Direction
from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.goals.base import Goal
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.yardstick import Yardstick
from raydesign.learners.base import Learner


@dataclass
class Measured:
    metrics: dict[str, float] = field(default_factory=dict)
    curve: Floats | None = None
    """The Qini curve, if uplift is measured."""
    jackknifed: dict[str, Floats] = field(default_factory=dict)
    """By goal, how its metric changes without each group of the test set."""


@dataclass(frozen=True)
class Examiner:
    test: Yardstick
    direction: Direction
    goals: Mapping[str, Goal]
    """All that are scored, whichever the design aimed at."""
    jackknifed: Collection[str]

    def measure(
        self,
        learner: Learner,
        sample: Sample,
        problem: Problem,
        measures: Collection[str],
        seed: int,
    ) -> Measured:
        found, uplift, estimate = Measured(), None, None
        if "ate" in measures:
            estimate = learner.estimate_ate(sample, problem, stream(seed, "ate"))
        if "uplift" in measures or estimate is None:
            uplift = self._uplift(learner, sample, problem, seed)
        if uplift is not None and "uplift" in measures:
            self._score(uplift, False, found)
            found.curve = self.test.qini(uplift).curve
        if uplift is not None and "ate" in measures and estimate is None:
            estimate = Estimate(self.test.benchmark.mean(uplift[:, 0]))
        if estimate is not None:
            self._score_average(estimate, found)
        if "anytime" in measures and (
            looks := learner.anytime_intervals(sample, problem, stream(seed, "ate"))
        ):
            missed = any(not each.low <= self.test.effects[0] <= each.high for each in looks)
            found.metrics["ate_anytime_miss"] = float(missed)
        if not found.metrics:
            raise NotApplicableError("This learner estimates nothing that the goal measures.")
        return found

    def _uplift(
        self, learner: Learner, sample: Sample, problem: Problem, seed: int
    ) -> Floats | None:
        if (model := learner.fit(sample, problem, stream(seed, "uplift"))) is None:
            return None
        benchmark = self.test.benchmark
        uplift = np.asarray(model.predict(benchmark.features, benchmark.cells))
        if uplift.shape != benchmark.cells.shape:
            raise ValueError(f"predict must give one number per row, not shape {uplift.shape}")
        return uplift[:, None]

    def _score(self, uplift: Floats, of_average: bool, found: Measured) -> None:
        for name, goal in self.goals.items():
            if (metric := goal.metric()).of_average == of_average:
                found.metrics[metric.name] = float(goal.score(uplift, self.test))
                if name in self.jackknifed:
                    found.jackknifed[name] = goal.changes(uplift, self.test)

    def _score_average(self, estimate: Estimate, found: Measured) -> None:
        if not np.isfinite(estimate.estimate):
            raise ValueError(f"the estimate of the ATE is {estimate.estimate}")
        shown = turned(estimate, self.direction)
        found.metrics["ate_estimate"] = shown.estimate
        self._score(np.array([[estimate.estimate]]), True, found)
        found.metrics |= {"ate_low": shown.low, "ate_high": shown.high}
        found.metrics["ate_uncovered_share"] = estimate.uncovered_share
