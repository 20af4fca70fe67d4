"""A user's module, with a plug-in of every kind."""

import numpy as np

from raydesign import Design, Estimate, Goal, Learner


class World:
    """With `spread`, each population has a slope of its own."""

    def __init__(self, rng, effect=0.2, spread=0.0, arms=2):
        self.slope, self.arms = effect + spread * rng.uniform(-1, 1), arms

    def generate(self, n, rng):
        x = rng.random(n)
        rates = {f"p{arm}": 0.3 + self.slope * x * min(arm, 1) for arm in range(self.arms)}
        return {"x": x, "shop": rng.choice(["a", "b"], n), **rates}


def spend(n, rng, effect=1.0):
    x, arm = rng.normal(size=n), rng.integers(2, size=n)
    outcome = rng.normal(10 + x + effect * arm, 2)
    return {"x": x, "treatment": arm, "outcome": outcome, "p0": 10 + x, "p1": 10 + x + effect}


class Greedy(Design):
    """It leans to the arm that leads in each cell, and so biases a plain mean."""

    def __init__(self, problem, settings, floor=0.2, batches=2):
        super().__init__(problem, settings)
        self.floor, self.batches = floor, batches

    def batch_sizes(self):
        return [self.problem.budget // self.batches] * self.batches

    def weights(self, history):
        means = (history.statistics.total + 1) / (history.statistics.observed + 2)
        leads = means == means.max(axis=1, keepdims=True)
        return self.problem.cells.shares[:, None] * np.where(leads, 1, self.floor)

    def plan(self, history, n, rng):
        return self.draw(self.weights(history), history, n, rng)


class Noisiest:
    def __init__(self, power=1):
        self.power = power

    def increments(self, belief):
        return belief.variance / (belief.counts + 1) ** self.power


class TopHalf(Goal):
    def score(self, uplift, test):
        return top(uplift, test, 0.5)


class Shrunk(Learner):
    def __init__(self, by=1.0):
        self.by = by

    def estimate_ate(self, sample, problem, rng):
        means = [np.nanmean(sample.outcome[sample.arm == arm]) for arm in (0, 1)]
        return Estimate(self.by * (means[1] - means[0]))


def top(uplift, test, share=0.1):
    return test.value(1 * (uplift[:, 0] > np.quantile(uplift, 1 - share)))


def mean_uplift(uplift, test):
    return uplift.mean()


def treated(uplift, test, sample):
    return sample.arm.mean()
