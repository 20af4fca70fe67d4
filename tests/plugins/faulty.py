"""Plug-ins that each break their protocol in one way."""

from dataclasses import replace

import numpy as np

from raydesign import Batch, Estimate, Goal, Learner
from raydesign.designs.systematic import draw_batch
from tests.plugins.mine import Greedy, TopHalf


class Silent(Greedy):
    def plan(self, history, n, rng):
        batch = super().plan(history, n, rng)
        return Batch(batch.cells.tolist(), batch.arms.tolist())


class ClaimsAnRct(Greedy):
    """It favours the last cells, and logs everybody's chance as equal."""

    def plan(self, history, n, rng):
        left = history.statistics.remaining(self.problem.cells)
        tilt = np.linspace(1, 3, len(left))[:, None]
        batch = self.draw(left * tilt, history, n, rng)
        return replace(batch, probability=np.full(n, n / left.sum()))


class WrongPropensity(Greedy):
    def plan(self, history, n, rng):
        return replace(super().plan(history, n, rng), propensity=np.full(n, 0.6))


class SkipsACell(Greedy):
    """Its probabilities are right, for those who had a chance."""

    def plan(self, history, n, rng):
        cells = self.problem.cells
        weights = self.weights(history) * (np.arange(len(cells)) != cells.sizes.argmax())[:, None]
        batch = draw_batch(weights, history.statistics.remaining(cells), cells, n, rng)
        return replace(batch, distribution=None)


class OneCoin(Greedy):
    """A whole batch gets one arm. Each unit's chance is right."""

    def plan(self, history, n, rng):
        left = history.statistics.remaining(self.problem.cells)
        batch = self.draw(left, history, n, rng)
        if self.problem.cells.by_arm is not None:
            return batch
        return replace(batch, arms=np.full(n, rng.integers(2)))


class Overdraws(Greedy):
    def plan(self, history, n, rng):
        return Batch(np.full(n, self.problem.cells.sizes.argmin()), np.arange(n) % 2)


class Unseeded(Greedy):
    def plan(self, history, n, rng):
        return super().plan(history, n, np.random.default_rng())


class Remembers(Greedy):
    def plan(self, history, n, rng):
        batch, self.floor = super().plan(history, n, rng), 1
        return batch


class Meddles(Greedy):
    def plan(self, history, n, rng):
        history.statistics.total += 1
        return super().plan(history, n, rng)


class NotNested(Greedy):
    nested = True


class Declines(Greedy):
    def __init__(self, problem, settings):
        raise ValueError("no thanks")


class Overconfident(Learner):
    def estimate_ate(self, sample, problem, rng):
        effect = np.diff([np.nanmean(sample.outcome[sample.arm == arm]) for arm in (0, 1)])[0]
        return Estimate(effect, effect - 0.05, effect + 0.05)


class CountsPending(Learner):
    def estimate_ate(self, sample, problem, rng):
        return Estimate(np.diff([sample.outcome[sample.arm == arm].mean() for arm in (0, 1)])[0])


class Backwards(TopHalf):
    is_error = True


class Constant(Goal):
    def score(self, uplift, test):
        return 1.0


def per_row(uplift, test):
    return uplift[:, 0]


def swapped_truth(n, rng):
    x, arm = rng.random(n), rng.integers(2, size=n)
    return {"x": x, "treatment": arm, "outcome": 1 * (rng.random(n) < x), "p0": x, "p1": 1 - x}
