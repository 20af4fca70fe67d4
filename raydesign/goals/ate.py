"""What is the average effect?"""

import numpy as np

from raydesign.core.types import Floats
from raydesign.goals.base import GoalWithFixedChance, Metric
from raydesign.goals.objective import Belief
from raydesign.inference.yardstick import Yardstick


class Ate(GoalWithFixedChance):
    """Its `uplift` is one row: the estimates of the average effects."""

    is_error = True

    def metric(self) -> Metric:
        return Metric(
            "ate_squared_error",
            "Squared ATE error",
            is_error=True,
            plain_learners=("difference", "risk", "linear"),
            lines={"ate_noise_floor": "noise of the test set"},
            of_average=True,
        )

    def increments(self, belief: Belief) -> Floats:
        from raydesign.goals import kernels

        return kernels.squared_error_gains(*belief[:6], True)

    def score(self, uplift: Floats, test: Yardstick) -> float:
        return float(np.mean((uplift[0] - test.effects) ** 2))

    def changes(self, uplift: Floats, test: Yardstick) -> Floats:
        return test.jackknife.ate_squared_error(uplift[0, 0])
