"""The paper's T- and S-learners, and a T-learner on any scikit-learn-style estimator."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_both_arms
from raydesign.core.types import Floats, Ints
from raydesign.learners.base import Learner, UpliftModel
from raydesign.learners.boosted import Constant, OutcomeModel, fit_outcome_model


@dataclass(frozen=True)
class TwoModels:
    control: OutcomeModel
    treated: OutcomeModel

    def predict(self, features: Floats, cells: Ints) -> Floats:
        return self.treated.predict(features) - self.control.predict(features)


class TLearner(Learner):
    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        seen = observed_in_both_arms(sample)
        return TwoModels(*(self._fit_arm(seen[seen.arm == arm], problem, rng) for arm in (0, 1)))

    def _fit_arm(self, arm: Sample, problem: Problem, rng: np.random.Generator) -> OutcomeModel:
        return fit_outcome_model(arm.features, arm.outcome, problem.outcome_type, 1, rng)


@dataclass(frozen=True)
class _AtArm:
    model: OutcomeModel
    arm: int

    def predict(self, features: Floats) -> Floats:
        return self.model.predict(with_arm(features, np.full(len(features), self.arm)))


def with_arm(features: Floats, arm: Ints) -> Floats:
    return np.column_stack([features, arm.astype(np.float32)])


class SLearner(Learner):
    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        seen = observed_in_both_arms(sample)
        features = with_arm(seen.features, seen.arm)
        model = fit_outcome_model(features, seen.outcome, problem.outcome_type, 2, rng)
        return TwoModels(_AtArm(model, 0), _AtArm(model, 1))


@dataclass(frozen=True)
class _FittedEstimator:
    estimator: Any

    def predict(self, features: Floats) -> Floats:
        if hasattr(self.estimator, "predict_proba"):
            return np.asarray(self.estimator.predict_proba(features)[:, 1])
        return np.asarray(self.estimator.predict(features))


class EstimatorLearner(TLearner):
    """Fits a copy of an object with `fit(X, y)` and `predict(X)` to each arm."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator

    def _fit_arm(self, arm: Sample, problem: Problem, rng: np.random.Generator) -> OutcomeModel:
        if arm.outcome.min() == arm.outcome.max():
            return Constant(float(arm.outcome[0]))
        estimator = copy.deepcopy(self._estimator)
        if hasattr(estimator, "get_params"):
            # Reaches the steps of a pipeline too, which would otherwise escape the seed.
            unseeded = {
                name: int(rng.integers(2**31))
                for name, value in estimator.get_params().items()
                if name.endswith("random_state") and value is None
            }
            estimator.set_params(**unseeded)
        estimator.fit(arm.features, arm.outcome)
        return _FittedEstimator(estimator)
