"""A user's goal, in a module of its own."""

import numpy as np

from raydesign import Goal


class TopTenth(Goal):
    """The gain from treating the best tenth, which lies in the upper half of the cells."""

    def increments(self, belief):
        upper = np.arange(len(belief.shares)) >= len(belief.shares) / 2
        return upper[:, None] * belief.variance / (belief.counts + 1) ** 2

    def score(self, uplift, test):
        gain = uplift.max(axis=1)
        return test.value((1 + uplift.argmax(axis=1)) * (gain > np.quantile(gain, 0.9)))


class ScoreAlone(Goal):
    """The same score, and no formula."""

    most_arms = 4
    score = TopTenth.score


class SquaredError(Goal):
    is_error, most_arms = True, 4

    def score(self, uplift, test):
        return np.mean((uplift - test.benchmark.true_uplift()) ** 2)


class AverageError(SquaredError):
    def score(self, uplift, test):
        return np.mean((uplift.mean(axis=0) - test.effects) ** 2)


class ErrorAboveZero(SquaredError):
    """Only those whose first feature is positive count."""

    def score(self, uplift, test):
        return np.mean((uplift - test.benchmark.true_uplift())[test.features[:, 0] > 0] ** 2)


class NetGain(Goal):
    most_arms = 4

    def score(self, uplift, test):
        return test.value(np.insert(uplift - test.costs, 0, 0, axis=1).argmax(axis=1))


class Above200(Goal):
    """Its threshold is in the outcome's own units."""

    def score(self, uplift, test):
        return np.mean((uplift > 200) * (test.benchmark.true_uplift() - 200))
