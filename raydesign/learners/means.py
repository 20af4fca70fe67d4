"""Estimates from plain means: the difference in means and the paper's per-cell model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_both_arms
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.estimate import Estimate
from raydesign.learners.base import Learner, UpliftModel


class Difference(Learner):
    """Welch's interval comes with it only for a simple random sample, where it is valid."""

    def estimate_ate(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> Estimate:
        seen = observed_in_both_arms(sample)
        arms = [seen.outcome[seen.arm == arm] for arm in (0, 1)]
        effect = float(arms[1].mean() - arms[0].mean())
        equal_chances = all(np.ptp(seen.probability[seen.arm == arm]) == 0 for arm in (0, 1))
        if not equal_chances or min(map(len, arms)) < 2 or not any(map(np.ptp, arms)):
            return Estimate(effect)
        variances = [arm.var(ddof=1) / len(arm) for arm in arms]
        freedom = sum(variances) ** 2 / sum(
            variance**2 / (len(arm) - 1) for variance, arm in zip(variances, arms, strict=True)
        )
        margin = float(stdtrit(freedom, 0.975)) * math.sqrt(sum(variances))
        return Estimate(effect, effect - margin, effect + margin)


@dataclass(frozen=True)
class CellUplift:
    uplift: Floats
    covered: Bools

    def predict(self, features: Floats, cells: Ints) -> Floats:
        return self.uplift[cells]


class CellLearner(Learner):
    """The difference in means within each cell. A cell that lacks an arm takes the
    population-weighted mean of the cells that have both."""

    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        return self._cell_uplift(sample, problem)

    def estimate_ate(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> Estimate:
        model, shares = self._cell_uplift(sample, problem), problem.cells.shares
        uncovered = float(shares[~model.covered].sum())
        return Estimate(float(shares @ model.uplift), uncovered_share=uncovered)

    def _cell_uplift(self, sample: Sample, problem: Problem) -> CellUplift:
        seen, shares = observed_in_both_arms(sample), problem.cells.shares
        strata = 2 * seen.cell + seen.arm
        counts = np.bincount(strata, minlength=2 * len(shares)).reshape(-1, 2)
        sums = np.bincount(strata, seen.outcome, 2 * len(shares)).reshape(-1, 2)
        means = sums / np.maximum(counts, 1)
        uplift, covered = means[:, 1] - means[:, 0], counts.min(axis=1) > 0
        if covered.any():
            fallback = np.average(uplift[covered], weights=shares[covered])
        else:
            fallback = np.diff(sums.sum(axis=0) / counts.sum(axis=0))[0]
        return CellUplift(np.where(covered, uplift, fallback), covered)
