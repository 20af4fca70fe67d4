"""A plug-in of each kind, written to the protocols of 0.1.0. They read all that those offer."""

import numpy as np

from raydesign import Batch, Estimate, NotApplicableError


def read_problem(problem):
    cells, everyone = problem.cells, problem.candidates()
    assert problem.goal in ("ate", "mse", "auq", "erupt")
    assert problem.outcome_type == "binary"
    assert isinstance(problem.cost, float)
    control, treated = problem.base_rates
    assert 0 < control < treated < 1 < problem.budget
    assert cells.sizes.sum() == cells.total == len(everyone.cell) == len(everyone.features)
    assert np.isclose(cells.shares.sum(), 1)
    assert cells.means.shape == (len(cells.sizes), everyone.features.shape[1])
    assert set(everyone.arm) == {0, 1}


def read_sample(sample):
    columns = ("features", "cell", "arm", "outcome", "batch", "probability", "propensity")
    assert len({len(getattr(sample, name)) for name in columns}) == 1


class Objective:
    def increments(self, belief):
        names = ("mean", "variance", "counts", "prior_mean", "prior_weight")
        assert {getattr(belief, name).shape for name in names} == {(len(belief.shares), 2)}
        assert isinstance(belief.cost, float)
        return belief.variance / (belief.counts + 1)


class Design:
    def __init__(self, problem, settings):
        read_problem(problem)
        assert (settings.prior, settings.prior_effect_scale) == ("auto", 1)
        assert settings.batch_size is None
        self.problem = problem

    def batch_sizes(self):
        return [self.problem.budget // 2] * 2

    def plan(self, history, n, rng):
        statistics = history.statistics
        read_sample(history.sample())
        assert len(history.positions()) == statistics.assigned.sum() == statistics.observed.sum()
        assert np.array_equal(statistics.total, statistics.total_squares)
        left = statistics.remaining(self.problem.cells)
        assert left.shape == (len(self.problem.cells.sizes), 2)
        slots = rng.permutation(np.repeat(np.arange(left.size), left.ravel()))[:n]
        return Batch(slots // 2, slots % 2)


class Declining(Design):
    def __init__(self, problem, settings):
        raise NotApplicableError("Not this problem.")


class ByFirstFeature:
    def predict(self, features, cells):
        return features[:, 0]


class UpliftLearner:
    def fit(self, sample, problem, rng):
        read_sample(sample)
        read_problem(problem)
        return ByFirstFeature()


class AteLearner:
    def estimate_ate(self, sample, problem, rng):
        control, treated = (sample.outcome[sample.arm == arm].mean() for arm in (0, 1))
        return Estimate(treated - control, -1, 1)


class Estimator:
    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(X, y - y.mean())[0]
        self.mean = y.mean()

    def predict(self, X):
        return self.mean + X @ self.slopes
