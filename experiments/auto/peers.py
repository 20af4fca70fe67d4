"""EconML's and causalml's learners, behind raydesign's protocol.

All meta-learners get the same shallow, slow-learning trees, which suit noisy outcomes far better
than xgboost's defaults, and the true propensity of ½.
"""

import numpy as np
from sklearn.dummy import DummyClassifier
from xgboost import XGBRegressor


def trees():
    return XGBRegressor(
        n_estimators=60, max_depth=2, learning_rate=0.08, min_child_weight=20, max_bin=64, n_jobs=1
    )


class Fitted:
    def __init__(self, effect):
        self.effect = effect

    def predict(self, features, cells):
        return np.ravel(self.effect(features))


class Econml:
    def fit(self, sample, problem, rng):
        model = self.model(int(rng.integers(2**31)))
        return Fitted(model.fit(sample.outcome, sample.arm, X=sample.features).effect)


class EconmlT(Econml):
    def model(self, seed):
        from econml.metalearners import TLearner

        return TLearner(models=trees())


class EconmlX(Econml):
    def model(self, seed):
        from econml.metalearners import XLearner

        return XLearner(models=trees(), propensity_model=DummyClassifier())


class EconmlDR(Econml):
    def model(self, seed):
        from econml.dr import DRLearner

        return DRLearner(
            model_propensity=DummyClassifier(),
            model_regression=trees(),
            model_final=trees(),
            random_state=seed,
        )


class CausalForest(Econml):
    def model(self, seed):
        from econml.dml import CausalForestDML

        return CausalForestDML(
            model_y=trees(),
            model_t=DummyClassifier(),
            discrete_treatment=True,
            min_samples_leaf=25,
            n_jobs=1,
            random_state=seed,
        )


def half(rows):
    return np.full(len(rows), 0.5)


class CausalmlT:
    def fit(self, sample, problem, rng):
        from causalml.inference.meta import BaseTRegressor

        model = BaseTRegressor(trees())
        model.fit(sample.features, sample.arm, sample.outcome)
        return Fitted(model.predict)


class CausalmlX:
    def fit(self, sample, problem, rng):
        from causalml.inference.meta import BaseXRegressor

        model = BaseXRegressor(trees())
        model.fit(sample.features, sample.arm, sample.outcome, p=half(sample))
        return Fitted(lambda features: model.predict(features, p=half(features)))


class CausalmlDR:
    def fit(self, sample, problem, rng):
        from causalml.inference.meta import BaseDRRegressor

        model = BaseDRRegressor(trees())
        model.fit(
            sample.features,
            sample.arm,
            sample.outcome,
            p=half(sample),
            seed=int(rng.integers(2**31)),
        )
        return Fitted(model.predict)
