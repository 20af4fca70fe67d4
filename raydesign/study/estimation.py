"""Estimate a study's effects, and each unit's uplift."""

from functools import cached_property
from pathlib import Path

import numpy as np

from raydesign.core.errors import NotApplicableError, RaydesignError
from raydesign.core.sample import Sample, observed_in_every_arm
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.inference.aipw import MISSING_OUTCOME_RULE, Evidence
from raydesign.inference.crossfit import HeldOut
from raydesign.inference.estimate import Best, Estimate, turned
from raydesign.learners.auto import AutoLearner
from raydesign.learners.base import UpliftModel, effects_by, uplift_by
from raydesign.learners.means import CellLearner
from raydesign.study.answer import Analysis
from raydesign.study.enrolled import sample_of
from raydesign.study.log import open_log
from raydesign.study.population import StoredPopulation
from raydesign.study.status import status_of

_NO_INTERVAL = (
    "The design 'thompson' picks units by the outcomes seen, without known probabilities. Its "
    "estimate is biased, and no valid interval exists."
)


class Analyst:
    """Reads the log once, so the estimate, the scores and the report agree."""

    def __init__(self, folder: Path) -> None:
        with open_log(folder) as log:
            self.plan, units, features = log.plan, log.units(), log.features()
        self.name, self.status = folder.resolve().name, status_of(self.plan, units)
        self.population = StoredPopulation(folder, self.plan)
        self.problem = self.population.problem()
        self.sample, self.costs = sample_of(
            units, features, self.population.encoding.width, self.plan
        )
        answered = set(self.sample.arm[~np.isnan(self.sample.outcome)].tolist())
        if self.plan.arms and (lacking := set(range(self.problem.arms)) - answered):
            raise RaydesignError(
                f"{folder} cannot be analysed yet: the arm {self.plan.arms[min(lacking)]!r} has no "
                "outcome. Record more outcomes."
            )
        try:
            observed_in_every_arm(self.sample, self.problem.arms)
            randomised = not np.isnan(self.sample.probability).any()
            self._evidence = (
                Evidence(self.sample, self.problem, stream(self.plan.seed, "ate"))
                if randomised
                else None
            )
        except NotApplicableError as error:
            raise RaydesignError(
                f"{folder} cannot be analysed yet. {error} Record more outcomes."
            ) from None

    @cached_property
    def analysis(self) -> Analysis:
        status, warnings = self.status, self.status.warnings
        missing = status.pending + status.withdrawn
        counted = (
            f"{status.pending:,} outcomes are pending and {status.withdrawn:,} units withdrew. "
        )
        if self._evidence is None:
            rng = stream(self.plan.seed, "ate")
            effects = effects_by(CellLearner(), self.sample, self.problem, rng) or []
            share = max(effect.uncovered_share for effect in effects)
            uncovered = (
                f"{share:.1%} of the population is in cells that lack an arm, which"
                " take the mean of the others."
            )
            interval, rule, warnings = (
                "none",
                "They are left out, never filled in.",
                (_NO_INTERVAL, uncovered, *warnings),
            )
        else:
            finished = status.assigned == status.budget and not status.pending
            look, rule = self._evidence.latest(), MISSING_OUTCOME_RULE
            effects = look.intervals() if finished else look.anytime_intervals(status.budget)
            interval = "final" if finished else "anytime"
        handling = counted + rule if missing else "No outcome is missing."
        shown = [turned(effect, self.plan.direction) for effect in effects]
        ate = shown[0] if len(shown) == 1 else None
        by_label = dict(zip(self.plan.labels[1:], shown, strict=True))
        best = (
            None
            if ate or not np.isfinite([each.low for each in shown]).all()
            else self._best(interval)
        )
        return Analysis(status.recorded, missing, ate, interval, handling, warnings, by_label, best)

    def _best(self, interval: str) -> Best:
        assert self._evidence is not None
        costs = self.problem.cells.shares @ self.problem.cell_costs[:, 1:]
        looks, labels = self._evidence.latest(), self.plan.labels
        place, effect = looks.best(costs)
        rivals = looks.rivals(place, costs, None if interval == "final" else self.plan.budget)
        effect = self.plan.direction.effects(effect)
        return Best(labels[place + 1], effect, tuple(labels[arm] for arm in rivals))

    def gains(self, features: Floats) -> Floats:
        """From each treatment: a fall if lower is better."""
        # The learner reads features alone, so a new unit needs no cell.
        cells = np.zeros(len(features), dtype=np.int64)
        return uplift_by(self._model, features, cells, self.problem.arms).astype(np.float32)

    @cached_property
    def _model(self) -> UpliftModel:
        return AutoLearner().fit(self.sample, self.problem, stream(self.plan.seed, "uplift"))

    def _weights(self) -> Floats:
        """How much of the population each unit stands for in its arm."""
        if self._evidence is not None:
            return self._evidence.unit_weights()
        sample, seen = self.sample, ~np.isnan(self.sample.outcome)
        strata = self.problem.arms * sample.cell + sample.arm
        return np.asarray(
            seen
            * self.problem.cells.shares[sample.cell]
            / np.maximum(np.bincount(strata, seen), 1)[strata]
        )

    def held_out(self, rng: np.random.Generator) -> tuple[HeldOut | None, Floats]:
        """And the costs of its units."""

        def fit_and_predict(training: Sample, other: Sample) -> Floats:
            model = AutoLearner().fit(training, self.problem, rng)
            return uplift_by(model, other.features, other.cell, self.problem.arms)

        weights = self._weights()
        seen, arms = weights > 0, self.problem.arms
        found = HeldOut.of(fit_and_predict, self.sample[seen], weights[seen], arms, rng)
        return found, self.costs[seen]

    def looks(self, at_most: int) -> list[tuple[int, list[Estimate]]]:
        """The outcomes so far and the anytime-valid intervals, after each batch."""
        plan, found = self.plan, []
        for look in self._evidence.looks(at_most) if self._evidence else ():
            effects = [turned(each, plan.direction) for each in look.anytime_intervals(plan.budget)]
            found.append((look.each[0].units, effects))
        return found
