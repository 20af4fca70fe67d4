"""In which order should people be treated?"""

from raydesign.core.types import Bools, Floats
from raydesign.goals.base import GoalWithFixedChance, Metric
from raydesign.goals.objective import Belief
from raydesign.inference.yardstick import Yardstick


class Auq(GoalWithFixedChance):
    decides = True

    def metric(self) -> Metric:
        return Metric(
            "auq",
            "AUQ",
            chance="a random ranking",
            chance_references=["auq_of_chance"],
            lines={"auq_best": "true uplift"},
        )

    def increments(self, belief: Belief) -> Floats:
        from raydesign.goals import auq_kernel, kernels

        return auq_kernel.exact_gains(belief.shares, *kernels.uplift_spread(*belief[1:4]))

    def rough_increments(self, belief: Belief) -> Floats:
        from raydesign.goals import auq_kernel, kernels

        return auq_kernel.rough_gains(belief.shares, *kernels.uplift_spread(*belief[1:4]))

    def leading(self, belief: Belief, available: Bools, shard: int, shards: int) -> Floats:
        from raydesign.goals import auq_kernel, kernels

        spread = kernels.uplift_spread(*belief[1:4])
        return auq_kernel.leading_gains(belief.shares, *spread, available, shard, shards)

    def score(self, uplift: Floats, test: Yardstick) -> float:
        return test.qini(uplift).auq

    def changes(self, uplift: Floats, test: Yardstick) -> Floats:
        return test.jackknife.auq(uplift[:, 0])

    def known_references(self, test: Yardstick) -> dict[str, float]:
        return {"auq_best": self.score(test.true_uplift(), test)}
