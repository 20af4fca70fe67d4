"""Whom is it worth treating?"""

import numpy as np

from raydesign.core.types import Bools, Floats
from raydesign.goals.base import Goal, Metric
from raydesign.goals.objective import Belief
from raydesign.inference.yardstick import Yardstick


class Erupt(Goal):
    decides = True

    def metric(self) -> Metric:
        return Metric(
            "erupt",
            "ERUPT",
            chance="treating everybody or nobody",
            chance_references=["erupt_never_treat", "erupt_always_treat"],
            lines={
                "erupt_best": "true uplift",
                "erupt_always_treat": "always treat",
                "erupt_never_treat": "never treat",
            },
            uses_cost=True,
        )

    def increments(self, belief: Belief) -> Floats:
        from raydesign.goals import kernels

        everyone = np.ones(belief.mean.shape, dtype=bool)
        return kernels.erupt_gains(*belief[:4], belief.cost, everyone, False)

    def leading(self, belief: Belief, available: Bools, shard: int, shards: int) -> Floats:
        from raydesign.goals import kernels

        return kernels.erupt_gains(*belief[:4], belief.cost, available, True)

    def score(self, uplift: Floats, test: Yardstick) -> float:
        return test.benchmark.erupt(uplift[:, 0], test.cost)

    def changes(self, uplift: Floats, test: Yardstick) -> Floats:
        return test.jackknife.erupt(uplift[:, 0], test.cost, test.cost_follows_ate)

    def references(self, test: Yardstick) -> dict[str, float]:
        return {"erupt_never_treat": 0.0, "erupt_always_treat": test.benchmark.ate - test.cost}

    def chance_changes(self, test: Yardstick) -> Floats:
        return test.jackknife.ate() * (not test.cost_follows_ate)

    def known_references(self, test: Yardstick) -> dict[str, float]:
        return {"erupt_best": self.score(test.true_uplift(), test)}
