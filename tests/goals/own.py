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
