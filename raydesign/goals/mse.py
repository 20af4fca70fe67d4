"""What is each unit's effect?"""

import numpy as np

from raydesign.core.types import Floats
from raydesign.goals.base import GoalWithFixedChance, Metric
from raydesign.goals.objective import Belief
from raydesign.inference.yardstick import Yardstick


class Mse(GoalWithFixedChance):
    is_error = True

    def metric(self) -> Metric:
        return Metric(
            "mse",
            "MSE",
            is_error=True,
            chance_references=["mse_of_ate"],
            lines={"mse_of_ate": "the ATE for everybody"},
            on_a_test_set="A test set shows the MSE only relative to predicting the ATE for "
            "everybody, which scores 0.",
        )

    def increments(self, belief: Belief) -> Floats:
        from raydesign.goals import kernels

        return kernels.squared_error_gains(*belief[:6], False)

    def score(self, uplift: Floats, test: Yardstick) -> float:
        return test.benchmark.mse(uplift[:, 0])

    def changes(self, uplift: Floats, test: Yardstick) -> Floats:
        return test.jackknife.mse(uplift[:, 0])

    def known_references(self, test: Yardstick) -> dict[str, float]:
        average = np.full((len(test.features), 1), test.benchmark.ate)
        return {"mse_of_ate": self.score(average, test)}
