"""The augmented inverse-probability estimate of the ATE, for batches drawn without replacement.

Each batch gives an unbiased estimate for the units that were left when it was drawn. Units enrolled
before it speak for themselves, through their own randomised arms. The two parts make an estimate
for the whole pool (Des Raj's idea), and these are averaged with weights that depend on batch sizes
alone. So no cell needs to stay available once it has run out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_every_arm
from raydesign.core.types import Floats, Ints
from raydesign.inference.adjustment import predictions_by_batch
from raydesign.inference.estimate import Estimate
from raydesign.inference.simultaneous import ALPHA, dunnett_alpha, winner

MISSING_OUTCOME_RULE = (
    "Missing outcomes are never filled in. Units with an outcome are weighted up to stand for the "
    "others of their batch and arm, which is valid if being missing is unrelated to the outcome."
)
_TIGHTEST_AT = 0.5
_LEAST_FREEDOM = 4


@dataclass(frozen=True)
class Look:
    """The evidence on one treatment after some batch."""

    units: int
    estimate: float
    variance: float
    freedom: float
    """Satterthwaite's degrees of freedom: few when a few large outcomes carry the variance."""
    shared: float = 0.0
    """The part of the variance that it has in common with the other treatments."""

    def interval(self, alpha: float = ALPHA) -> Estimate:
        """Valid once, at a size that was fixed in advance."""
        return self._within(float(stdtrit(self.freedom, 1 - alpha / 2)))

    def anytime_interval(self, budget: int, alpha: float = ALPHA) -> Estimate:
        """Valid at all looks together: Robbins's normal mixture, as an asymptotic confidence
        sequence (Waudby-Smith et al. 2024), widened like a t interval while data are few."""
        tuning = -2 * math.log(alpha) + math.log(1 - 2 * math.log(alpha))
        information = tuning * self.units / (_TIGHTEST_AT * budget)
        z = math.sqrt((1 + 1 / information) * math.log((1 + information) / alpha**2))
        if self.freedom < _LEAST_FREEDOM:
            return self._within(math.inf)
        return self._within(float(-stdtrit(self.freedom, math.erfc(z / math.sqrt(2)) / 2)))

    def _within(self, deviations: float) -> Estimate:
        margin = deviations * math.sqrt(self.variance) if self.variance else math.inf
        return Estimate(self.estimate, self.estimate - margin, self.estimate + margin)


@dataclass(frozen=True)
class Looks:
    """One for each treatment, after the same batch. Their intervals hold all together."""

    each: tuple[Look, ...]

    def intervals(self) -> list[Estimate]:
        alpha = dunnett_alpha(np.array([look.shared for look in self.each]))
        return [look.interval(alpha) for look in self.each]

    def anytime_intervals(self, budget: int) -> list[Estimate]:
        return [look.anytime_interval(budget, ALPHA / len(self.each)) for look in self.each]

    def best(self, costs: Floats) -> tuple[int, float]:
        """The place of the treatment with the largest effect net of cost, and its effect less what
        it owes to having been picked."""
        effects = np.array([look.estimate for look in self.each])
        own = np.array([look.variance * max(1 - look.shared, 0) for look in self.each])
        best, luck = winner(effects - costs, own)
        return best, float(effects[best] - luck)

    def rivals(self, best: int, costs: Floats, anytime_budget: int | None) -> list[int]:
        """The arms, control included, that the treatment at `best` is not shown to beat net of
        costs. The tests allow for every pair of arms, since the data chose this one."""
        leader, count = self.each[best], len(self.each)
        alpha = ALPHA / math.comb(count + 1, 2)
        gaps = {0: replace(leader, estimate=leader.estimate - costs[best])}
        for place, other in enumerate(self.each):
            gap = gaps[0].estimate - (other.estimate - costs[place])
            common = math.sqrt(leader.variance * leader.shared * other.variance * other.shared)
            variance = max(leader.variance + other.variance - 2 * common, 0)
            gaps[place + 1] = Look(leader.units, gap, variance, min(leader.freedom, other.freedom))
        del gaps[best + 1]

        def low(gap: Look) -> float:
            if anytime_budget is None:
                return gap.interval(alpha).low
            return gap.anytime_interval(anytime_budget, alpha).low

        return [arm for arm, gap in gaps.items() if not low(gap) > 0]


class Evidence:
    """Predictions use no later batch, so each look is what an analysis would have found then."""

    def __init__(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> None:
        observed_in_every_arm(sample, problem.arms)
        if np.isnan(sample.probability).any() or np.isnan(sample.propensity).any():
            raise NotApplicableError(
                "The design logs no probabilities, so no valid interval exists."
            )
        total, left = problem.cells.total, problem.cells.sizes.astype(np.float64)
        self._arm, arms = sample.arm, problem.arms
        # Each unit counts for its own treatment's effect, and a control against all of them.
        signs = np.eye(arms)[:, 1:] - np.eye(arms)[:, :1]
        self._binary = problem.outcome_type == "binary"
        self._seen = ~np.isnan(sample.outcome)
        self._residual = np.zeros(len(sample))
        # A unit's weight in its own batch's estimate, and in that of each later batch.
        self._now = 1 / (total * sample.probability)
        self._later = 1 / (total * np.where(sample.arm, sample.propensity, 1 - sample.propensity))
        self._batch = np.zeros(len(sample), dtype=np.int64)
        weights, estimates, enrolled = [], [], np.zeros(arms - 1)
        for index, (units, predicted, uplift) in enumerate(
            predictions_by_batch(sample, problem, rng)
        ):
            seen, arm, uplift = self._seen[units], sample.arm[units], uplift[:, 1:]
            rates = _response_rates(arm, seen, arms)
            response = rates[arm]
            self._batch[units] = index
            self._residual[units] = np.where(seen, sample.outcome[units] - predicted, 0)
            self._now[units] /= np.where(seen, response, 1)
            self._later[units] /= np.where(seen, response, 1)
            signed = signs[arm].T * self._residual[units]
            estimates.append(enrolled + left @ uplift / total + signed @ self._now[units])
            enrolled += uplift[sample.cell[units]].sum(axis=0) / total + signed @ self._later[units]
            # These weights give all units of an RCT equal say, however much of the pool it uses.
            before = left.sum()
            answered = len(units) * np.minimum(rates[0], rates[1:])
            weights.append(answered / (before * max(before - len(units), 1)))
            left -= np.bincount(sample.cell[units], minlength=len(left))
        self._weights, self._estimates = np.array(weights), np.array(estimates)
        if not self._weights.any(axis=0).all():
            which = "both arms" if arms == 2 else "both control and one of the treatments"
            raise NotApplicableError(f"No batch has outcomes from {which} yet.")

    def looks(self, at_most: int | None = None) -> list[Looks]:
        """After each batch that has outcomes, thinned evenly if there are too many."""
        begun = np.cumsum(self._weights, axis=0).all(axis=1)
        batches = np.flatnonzero(self._weights.any(axis=1) & begun)
        step = math.ceil(len(batches) / (at_most or len(batches)))
        return [self._looks(int(batch) + 1) for batch in batches[::-step][::-1]]

    def latest(self) -> Looks:
        return self._looks(len(self._weights))

    def unit_weights(self) -> Floats:
        """Of each unit's outcome. They sum to about 1 in each arm."""
        each = self._unit_weights(len(self._weights))
        return np.asarray(each.sum(axis=0) / np.where(self._arm, 1, len(each)))

    def _unit_weights(self, batches: int) -> Floats:
        """A row for each treatment's effect, in which the other treatments' units have none."""
        weights = (self._weights[:batches] / self._weights[:batches].sum(axis=0)).T
        count = int(np.searchsorted(self._batch, batches))
        batch, afterwards = self._batch[:count], np.maximum(1 - np.cumsum(weights, axis=1), 0)
        combined = (
            weights[:, batch] * self._now[:count] + afterwards[:, batch] * self._later[:count]
        )
        arm = self._arm[:count]
        concerned = (arm == 0) | (arm == np.arange(1, len(weights) + 1)[:, None])
        return np.asarray(combined * (self._seen[:count] & concerned))

    def _looks(self, batches: int) -> Looks:
        estimates = np.average(self._estimates[:batches], axis=0, weights=self._weights[:batches])
        weights = self._unit_weights(batches)
        arm, seen = self._arm[: weights.shape[1]], self._seen[: weights.shape[1]]
        errors, counts = (
            weights * self._residual[: len(arm)],
            np.bincount(arm, seen, len(weights) + 1),
        )
        of_controls = errors[:, arm == 0]
        common = of_controls.sum(axis=0)
        common = (of_controls @ common) ** 2 / (common @ common or 1)
        units, looks = int(seen.sum()), []
        for place, (estimate, weight) in enumerate(zip(estimates, weights, strict=True)):
            parts, compared = errors[place] ** 2, counts[[0, place + 1]]
            if self._binary and compared.all():
                # One more event than was seen, or a sample with none would claim certainty.
                parts = np.append(parts, weight @ weight / compared.sum())
            variance = float(parts.sum()) if compared.all() else 0.0
            concentration = float(np.sum((parts / variance) ** 2)) if variance else 1.0
            freedom = min(2 / concentration, max(int(compared.sum()) - 2, 1))
            shared = float(common[place]) / (variance or math.inf)
            looks.append(Look(units, float(estimate), variance, freedom, shared))
        return Looks(tuple(looks))


def _response_rates(arm: Ints, seen: np.ndarray, arms: int) -> Floats:
    """The share of each arm in this batch that has an outcome. An absent arm lacks none."""
    counts = np.bincount(arm, minlength=arms)
    return np.asarray(np.where(counts, np.bincount(arm, seen, arms) / np.maximum(counts, 1), 1))
