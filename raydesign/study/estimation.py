"""Estimate a study's effect, and what its report shows."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from raydesign.core.errors import NotApplicableError, RaydesignError
from raydesign.core.sample import Sample, observed_in_both_arms
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.inference.aipw import MISSING_OUTCOME_RULE, Evidence
from raydesign.inference.crossfit import CheckedQini, cross_validated_qini
from raydesign.inference.estimate import turned
from raydesign.learners.auto import AutoLearner
from raydesign.learners.base import UpliftModel
from raydesign.learners.means import CellLearner
from raydesign.report.study_page import StudyView
from raydesign.study.answer import Analysis
from raydesign.study.enrolled import sample_of
from raydesign.study.log import open_log
from raydesign.study.population import StoredPopulation
from raydesign.study.status import status_of

_NO_INTERVAL = (
    "The design 'thompson' picks units by the outcomes seen, without known probabilities. Its "
    "estimate is biased, and no valid interval exists."
)
_MOST_LOOKS_DRAWN = 100


class Analyst:
    """Reads the log once, so the estimate, the scores and the report agree."""

    def __init__(self, folder: Path) -> None:
        with open_log(folder) as log:
            self.plan, units, features = log.plan, log.units(), log.features()
        self._name, self._status = folder.resolve().name, status_of(self.plan, units)
        self.population = StoredPopulation(folder, self.plan)
        self._problem = self.population.problem()
        self._sample = sample_of(
            units, features, self.population.encoding.width, self.plan.direction
        )
        try:
            observed_in_both_arms(self._sample)
            randomised = not np.isnan(self._sample.probability).any()
            self._evidence = (
                Evidence(self._sample, self._problem, stream(self.plan.seed, "ate"))
                if randomised
                else None
            )
        except NotApplicableError as error:
            raise RaydesignError(
                f"{folder} cannot be analysed yet. {error} Record more outcomes."
            ) from None

    @cached_property
    def analysis(self) -> Analysis:
        status, warnings = self._status, self._status.warnings
        missing = status.pending + status.withdrawn
        counted = (
            f"{status.pending:,} outcomes are pending and {status.withdrawn:,} units withdrew. "
        )
        if self._evidence is None:
            ate = CellLearner().estimate_ate(
                self._sample, self._problem, stream(self.plan.seed, "ate")
            )
            uncovered = (
                f"{ate.uncovered_share:.1%} of the population is in cells that lack an arm, which"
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
            ate = look.interval() if finished else look.anytime_interval(status.budget)
            interval = "final" if finished else "anytime"
        handling = counted + rule if missing else "No outcome is missing."
        ate = turned(ate, self.plan.direction)
        return Analysis(status.recorded, missing, ate, interval, handling, warnings)

    @cached_property
    def model(self) -> UpliftModel:
        """Predicts the gain, which is a fall if lower is better."""
        return AutoLearner().fit(self._sample, self._problem, stream(self.plan.seed, "uplift"))

    def _weights(self) -> Floats:
        """How much of the population each unit stands for in its arm."""
        if self._evidence is not None:
            return self._evidence.unit_weights()
        sample, seen = self._sample, ~np.isnan(self._sample.outcome)
        strata = 2 * sample.cell + sample.arm
        return np.asarray(
            seen
            * self._problem.cells.shares[sample.cell]
            / np.maximum(np.bincount(strata, seen), 1)[strata]
        )

    def _qini(self) -> CheckedQini | None:
        rng = stream(self.plan.seed, "qini")

        def fit_and_predict(training: Sample, held_out: Sample) -> Floats:
            model = AutoLearner().fit(training, self._problem, rng)
            return model.predict(held_out.features, held_out.cell)

        return cross_validated_qini(fit_and_predict, self._sample, self._weights(), rng)

    def view(self) -> StudyView:
        sample, cells, plan = self._sample, self._problem.cells, self.plan
        looks = self._evidence.looks(_MOST_LOOKS_DRAWN) if self._evidence else []
        intervals = [
            (look.units, turned(look.anytime_interval(plan.budget), plan.direction))
            for look in looks
        ]
        x, y = self.population.grid.plane()
        enrolled = np.bincount(sample.cell, minlength=len(cells))
        return StudyView(
            name=self._name,
            binary=plan.outcome_type == "binary",
            ate=self.analysis.ate,
            interval=self.analysis.interval,
            notes=(self.analysis.missing_outcomes, *plan.notes),
            warnings=self.analysis.warnings,
            facts={
                "Goal": plan.goal,
                "Design": plan.design,
                "Outcome": plan.outcome_text,
                "Population": f"{cells.total:,}",
                "Enrolled": (
                    f"{len(sample):,} of a budget of {plan.budget:,}, in {self._status.batches:,}"
                    " batches"
                ),
                "Control and treated": "{:,} and {:,}".format(*self._status.assigned_by_arm),
                "Outcomes recorded": f"{self.analysis.n:,}",
                "Features": ", ".join(self.population.encoding.columns),
                "Seed": str(plan.seed),
            },
            looks=pd.DataFrame(
                [(n, e.estimate, e.low, e.high) for n, e in intervals],
                columns=["units", "estimate", "low", "high"],
            ),
            qini=self._qini(),
            cells=pd.DataFrame({"x": x, "y": y, "units": cells.sizes, "enrolled": enrolled}),
            balance=pd.DataFrame(
                self.population.encoding.describe_means(
                    cells.shares @ cells.means, sample.features.mean(axis=0)
                ),
                columns=["Feature", "Population", "Enrolled"],
            ),
        )
