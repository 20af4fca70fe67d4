"""The paper's T- and S-learners, and learners made of scikit-learn-style estimators."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_every_arm
from raydesign.core.types import Floats, Ints
from raydesign.learners.base import Learner, ManyArmLearner, UpliftModel, as_predicted
from raydesign.learners.boosted import Constant, OutcomeModel, fit_outcome_model


@dataclass(frozen=True)
class ModelPerArm:
    models: list[OutcomeModel]

    def predict(self, features: Floats, cells: Ints) -> Floats:
        control, *treated = (model.predict(features) for model in self.models)
        return as_predicted(np.array([each - control for each in treated]).T)


class TLearner(ManyArmLearner):
    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        seen = observed_in_every_arm(sample, problem.arms)
        arms = (seen[seen.arm == arm] for arm in range(problem.arms))
        return ModelPerArm([self._fit_arm(arm, problem, rng) for arm in arms])

    def _fit_arm(self, arm: Sample, problem: Problem, rng: np.random.Generator) -> OutcomeModel:
        return fit_outcome_model(arm.features, arm.outcome, problem.outcome_type, 1, rng)


@dataclass(frozen=True)
class AtArm:
    model: OutcomeModel
    arm: int
    arms: int

    def predict(self, features: Floats) -> Floats:
        return self.model.predict(with_arm(features, np.full(len(features), self.arm), self.arms))


def with_arm(features: Floats, arm: Ints, arms: int) -> Floats:
    """A column for any treatment, so that a tree can learn what they share, and one for each."""
    each = [arm == treatment for treatment in range(1, arms)] if arms > 2 else []
    return np.column_stack([features, (arm > 0).astype(np.float32), *each])


class SLearner(ManyArmLearner):
    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        seen = observed_in_every_arm(sample, problem.arms)
        features = with_arm(seen.features, seen.arm, problem.arms)
        model = fit_outcome_model(features, seen.outcome, problem.outcome_type, 2, rng)
        return ModelPerArm([AtArm(model, arm, problem.arms) for arm in range(problem.arms)])


def _seeded_copy(original: Any, rng: np.random.Generator) -> Any:
    estimator = copy.deepcopy(original)
    if hasattr(estimator, "get_params") and hasattr(estimator, "set_params"):
        # Reaches the steps of a pipeline too, which would otherwise escape the seed.
        unseeded = {
            name: int(rng.integers(2**31))
            for name, value in estimator.get_params().items()
            if name.endswith("random_state") and value is None
        }
        estimator.set_params(**unseeded)
    return estimator


def _flat(predicted: Any) -> Floats:
    values = np.asarray(predicted)
    return values[:, 0] if values.shape[1:] == (1,) else values


@dataclass(frozen=True)
class _FittedEstimator:
    estimator: Any
    outcomes: Floats
    """The distinct ones that it was fitted to, in order."""

    def predict(self, features: Floats) -> Floats:
        """The expected outcome, also where a classifier was fitted to counts."""
        if not hasattr(self.estimator, "predict_proba"):
            return _flat(self.estimator.predict(features))
        chances = _flat(self.estimator.predict_proba(features))
        if chances.ndim == 1:
            chances = np.column_stack([1 - chances, chances])
        classes = getattr(self.estimator, "classes_", self.outcomes)
        return np.asarray(chances @ np.asarray(classes, dtype=chances.dtype))


class EstimatorLearner(TLearner):
    """Fits a copy of an object with `fit(X, y)` and `predict(X)` to each arm."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator

    def _fit_arm(self, arm: Sample, problem: Problem, rng: np.random.Generator) -> OutcomeModel:
        if arm.outcome.min() == arm.outcome.max():
            return Constant(float(arm.outcome[0]))
        (estimator := _seeded_copy(self._estimator, rng)).fit(arm.features, arm.outcome)
        return _FittedEstimator(estimator, np.unique(arm.outcome))


@dataclass(frozen=True)
class _FittedUplift:
    estimator: Any

    def predict(self, features: Floats, cells: Ints) -> Floats:
        return _flat(self.estimator.predict(features))


class UpliftEstimator(Learner):
    """An object that is fitted to both arms at once and predicts uplift, as in scikit-uplift."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator

    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        seen = observed_in_every_arm(sample, problem.arms)
        estimator = _seeded_copy(self._estimator, rng)
        estimator.fit(seen.features, y=seen.outcome, treatment=seen.arm)
        return _FittedUplift(estimator)
