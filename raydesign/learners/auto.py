"""The recommended learner."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_both_arms
from raydesign.core.types import Floats, Ints
from raydesign.inference.aipw import Evidence
from raydesign.inference.estimate import Estimate
from raydesign.inference.glm import mean_of
from raydesign.learners.base import Learner, UpliftModel
from raydesign.learners.basis import Basis
from raydesign.learners.boosted import boost
from raydesign.learners.means import CellLearner
from raydesign.learners.metalearners import with_arm
from raydesign.learners.pooled import fit_pooled

_ROWS_FOR_TREES = 5000
_TREES = {"max_depth": 3, "eta": 0.15, "lambda": 100.0, "max_bin": 64}
_PATIENCE = 10
_ROWS_IN_CACHE = 4096


@dataclass(frozen=True)
class AutoModel:
    basis: Basis
    coefficients: Floats
    logistic: bool
    scale: float
    trees: Any = None
    """Boosted on what the additive model leaves unexplained."""

    def margins(self, features: Floats) -> Floats:
        """Under control and under treatment, shape (2, n)."""
        by_arm = (np.array([[1, -0.5], [1, 0.5]]) @ self.coefficients).T
        margins = np.empty((len(features), 2))
        for start in range(0, len(features), _ROWS_IN_CACHE):
            block = slice(start, start + _ROWS_IN_CACHE)
            margins[block] = self.basis(features[block]) @ by_arm
        if self.trees is not None and len(features):
            for arm in (0, 1):
                rows = with_arm(features, np.full(len(features), arm))
                margins[:, arm] = self.trees.inplace_predict(
                    rows, predict_type="margin", base_margin=margins[:, arm].copy()
                )
        return margins.T

    def predict(self, features: Floats, cells: Ints) -> Floats:
        control, treated = mean_of(self.margins(features), self.logistic)
        return np.asarray(self.scale * (treated - control))


class AutoLearner(Learner):
    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        seen = observed_in_both_arms(sample)
        basis = Basis.fit(seen.features)
        if not np.ptp(seen.outcome):
            return AutoModel(basis, np.zeros((2, len(basis.feature) + 1)), False, 0.0)
        logistic = problem.outcome_type == "binary"
        centre, scale = (0.0, 1.0) if logistic else (seen.outcome.mean(), seen.outcome.std() / 2)
        outcome = (seen.outcome - centre) / scale
        model = AutoModel(
            basis, fit_pooled(basis, seen.features, seen.arm, outcome, logistic), logistic, scale
        )
        if len(seen) < _ROWS_FOR_TREES:
            return model
        margin = model.margins(seen.features)[seen.arm, np.arange(len(seen))]
        parameters = {**_TREES, "objective": "binary:logistic" if logistic else "reg:squarederror"}
        booster, trees = boost(
            with_arm(seen.features, seen.arm), outcome, parameters, rng, margin, _PATIENCE
        )
        return replace(model, trees=booster[:trees]) if trees > 1 else model

    def estimate_ate(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> Estimate:
        """A design that logs no probabilities gets the paper's estimate, without an interval."""
        if np.isnan(sample.probability).any():
            return CellLearner().estimate_ate(sample, problem, rng)
        return Evidence(sample, problem, rng).latest().interval()

    def anytime_intervals(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> list[Estimate] | None:
        if np.isnan(sample.probability).any():
            return None
        looks = Evidence(sample, problem, rng).looks()
        return [look.anytime_interval(problem.budget) for look in looks]
