"""The recommended learner."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_every_arm
from raydesign.core.types import Floats, Ints
from raydesign.inference.aipw import AIPW
from raydesign.inference.estimate import Estimate
from raydesign.inference.glm import mean_of
from raydesign.inference.level_effect import centre_and_scale
from raydesign.inference.surrogacy import trust_in
from raydesign.learners.base import ManyArmLearner, UpliftModel, as_estimated, as_predicted
from raydesign.learners.basis import Basis
from raydesign.learners.boosted import boost
from raydesign.learners.interactions import Interactions, fit_interactions
from raydesign.learners.means import CellLearner
from raydesign.learners.metalearners import with_arm
from raydesign.learners.pooled import fit_pooled
from raydesign.learners.regressions import origin_of

ROWS_FOR_TREES = 5000
_TREES = {"max_depth": 3, "eta": 0.15, "lambda": 100.0, "max_bin": 64}
_PATIENCE = 10


@dataclass(frozen=True)
class AutoModel:
    basis: Basis
    coefficients: Floats
    logistic: bool
    scale: float
    interactions: Interactions | None = None
    trees: Any = None
    """Boosted on what the rest leaves unexplained."""

    def margins(self, features: Floats) -> Floats:
        """Under each arm, shape (arms, n)."""
        margins, arms = self.basis.times(features, self.coefficients), len(self.coefficients)
        if self.interactions is not None:
            control, treated = self.interactions(features, margins.mean(axis=0))
            margins[0] += control
            margins[1:] += treated
        if self.trees is not None and len(features):
            for arm in range(arms):
                rows = with_arm(features, np.full(len(features), arm), arms)
                margins[arm] = self.trees.inplace_predict(
                    rows, predict_type="margin", base_margin=margins[arm]
                )
        return margins

    def predict(self, features: Floats, cells: Ints) -> Floats:
        means = mean_of(self.margins(features), self.logistic)
        return as_predicted(self.scale * (means[1:] - means[0]).T)


@dataclass(frozen=True)
class WeightedUplift:
    """The sum of the predictions for the outcome and for its proxy, each times its weight."""

    models: list[AutoModel]
    weights: Floats

    def predict(self, features: Floats, cells: Ints) -> Floats:
        each = zip(self.weights.tolist(), self.models, strict=True)
        return np.asarray(sum(weight * model.predict(features, cells) for weight, model in each))


class AutoLearner(ManyArmLearner):
    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        if not problem.proxy or not (trust := trust_in(sample, problem)).weight:
            return self._fit(sample, problem, rng)
        own = [self._fit(sample, problem, rng)] if trust.weight < 1 else []
        models = [self._fit(*problem.proxy.as_outcome(sample, problem), rng), *own]
        weights = [trust.weight * trust.slope, 1 - trust.weight]
        return WeightedUplift(models, np.array(weights[: len(models)]))

    def _fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> AutoModel:
        seen = observed_in_every_arm(sample, problem.arms)
        basis = Basis.fit(seen.features)
        if not np.ptp(seen.outcome):
            return AutoModel(basis, np.zeros((problem.arms, len(basis.feature) + 1)), False, 0.0)
        logistic = problem.outcome_type == "binary"
        centre, scale = centre_and_scale(seen.outcome, logistic)
        outcome = (seen.outcome - centre) / scale
        origin = None if logistic else (origin_of(seen.outcome) - centre) / scale
        coefficients, relevance = fit_pooled(
            basis, seen.features, seen.arm, problem.arms, outcome, origin
        )
        model = AutoModel(basis, coefficients, logistic, scale)
        margins = model.margins(seen.features)
        level, margin = margins.mean(axis=0), margins[seen.arm, np.arange(len(seen))]
        interactions = fit_interactions(
            seen.features, level, relevance, seen.arm > 0, outcome, margin, logistic
        )
        model = replace(model, interactions=interactions)
        if len(seen) < ROWS_FOR_TREES:
            return model
        margin = model.margins(seen.features)[seen.arm, np.arange(len(seen))]
        parameters = {**_TREES, "objective": "binary:logistic" if logistic else "reg:squarederror"}
        rows = with_arm(seen.features, seen.arm, problem.arms)
        booster, trees = boost(rows, outcome, parameters, rng, margin, _PATIENCE)
        return replace(model, trees=booster[:trees]) if trees > 1 else model

    def estimate_ate(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> Estimate | list[Estimate]:
        """A design that logs no probabilities gets the paper's estimate, without an interval."""
        if np.isnan(sample.probability).any():
            return CellLearner().estimate_ate(sample, problem, rng)
        return as_estimated(AIPW(sample, problem, rng).latest().intervals())

    def anytime_intervals(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> list[list[Estimate]] | None:
        if np.isnan(sample.probability).any():
            return None
        looks = AIPW(sample, problem, rng).looks()
        return [look.anytime_intervals(problem.expected_people(sample)) for look in looks]
