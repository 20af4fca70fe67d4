"""Estimates from plain means: the difference in means and the paper's per-cell model."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_every_arm
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.estimate import Estimate
from raydesign.inference.intervals import InterimEstimate
from raydesign.inference.simultaneous import dunnett_alpha
from raydesign.learners.base import ManyArmLearner, as_estimated, as_predicted


class Difference(ManyArmLearner):
    """Welch's interval comes with it only for a simple random sample, where it is valid."""

    def estimate_ate(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> Estimate | list[Estimate]:
        seen = observed_in_every_arm(sample, problem.arms)
        arms = [seen[seen.arm == arm] for arm in range(problem.arms)]
        looks = [_welch(arms[0], treated) for treated in arms[1:]]
        alpha = dunnett_alpha(np.array([look.shared for look in looks]))
        found = [one.interval(alpha) if one.variance else Estimate(one.estimate) for one in looks]
        return as_estimated(found)


def _welch(control: Sample, treated: Sample) -> InterimEstimate:
    """Without a variance where there is no valid one."""
    arms, units = (control.outcome, treated.outcome), len(control) + len(treated)
    effect = float(arms[1].mean() - arms[0].mean())
    equal_chances = np.ptp(control.probability) == 0 and np.ptp(treated.probability) == 0
    independent = equal_chances and control.cluster is None
    if not independent or min(map(len, arms)) < 2 or not any(map(np.ptp, arms)):
        return InterimEstimate(units, effect, 0.0, 0.0)
    variances = [float(arm.var(ddof=1)) / len(arm) for arm in arms]
    freedom = sum(variances) ** 2 / sum(
        variance**2 / (len(arm) - 1) for variance, arm in zip(variances, arms, strict=True)
    )
    return InterimEstimate(units, effect, sum(variances), freedom, variances[0] / sum(variances))


@dataclass(frozen=True)
class CellUplift:
    """Each has a row for each cell and a column for each treatment."""

    uplift: Floats
    covered: Bools

    def predict(self, features: Floats, cells: Ints) -> Floats:
        return as_predicted(self.uplift[cells])


class CellLearner(ManyArmLearner):
    """The difference in means within each cell. A cell that lacks an arm takes the
    population-weighted mean of the cells that have both."""

    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> CellUplift:
        seen, shares = observed_in_every_arm(sample, problem.arms), problem.cells.shares
        strata, size = problem.arms * seen.cell + seen.arm, problem.arms * len(shares)
        counts = np.bincount(strata, minlength=size).reshape(len(shares), -1)
        sums = np.bincount(strata, seen.outcome, size).reshape(len(shares), -1)
        means, overall = sums / np.maximum(counts, 1), sums.sum(axis=0) / counts.sum(axis=0)
        uplift, covered = means[:, 1:] - means[:, :1], np.minimum(counts[:, 1:], counts[:, :1]) > 0
        fallback = [
            np.average(uplift[known, place], weights=shares[known])
            if known.any()
            else overall[place + 1] - overall[0]
            for place, known in enumerate(covered.T)
        ]
        return CellUplift(np.where(covered, uplift, fallback), covered)

    def estimate_ate(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> Estimate | list[Estimate]:
        model, shares = self.fit(sample, problem, rng), problem.cells.shares
        effects = [
            Estimate(float(shares @ uplift), uncovered_share=float(shares[~known].sum()))
            for uplift, known in zip(model.uplift.T, model.covered.T, strict=True)
        ]
        return as_estimated(effects)
