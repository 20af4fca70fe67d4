"""Which one arm should everybody get?"""

import numpy as np

from raydesign.core.types import Floats
from raydesign.goals.ate import Ate
from raydesign.goals.base import Metric
from raydesign.inference.test_set import TestSet


class BestArm(Ate):
    """Its stopping rule sets each arm's share of a batch, and makes the choice."""

    def metric(self) -> Metric:
        return Metric(
            "regret",
            "Regret: how far the chosen arm is behind the best",
            is_error=True,
            plain_learners=(),
            of_average=True,
        )

    def score(self, uplift: Floats, test: TestSet) -> float:
        costs = np.array([test.benchmark.mean(each) for each in test.costs.T])
        true, estimated = (np.append(0, each - costs) for each in (test.effects, uplift[0]))
        return float(true.max() - true[estimated.argmax()])
