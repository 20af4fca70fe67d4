"""The design `auto` as a study with strata runs it."""

import numpy as np

from raydesign.designs.auto import Auto
from raydesign.designs.base import Batch
from raydesign.designs.history import History
from raydesign.designs.restricted import arm_shares, balanced_arms, rerandomised


class AutoInEqualArms(Auto):
    """It still chooses whom, but no longer their arms, so a plan must not count on that. The strata
    themselves are given no credit: everybody is in one."""

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        batch, problem = super().plan(history, n, rng), self.problem
        shares = arm_shares("auto", problem.goal, problem.arms, history.arm_shares)
        stratum, deficits = np.zeros(len(batch.cells), np.int64), np.zeros((1, problem.arms))
        return rerandomised(batch, balanced_arms(stratum, shares, deficits, rng)[0], shares)


IN_EQUAL_ARMS = f"{__name__}:{AutoInEqualArms.__name__}"
