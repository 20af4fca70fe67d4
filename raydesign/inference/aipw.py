"""The augmented inverse-probability estimate of the ATE, for batches drawn without replacement.

Each batch gives an unbiased estimate for the units that were left when it was drawn. Units enrolled
before it speak for themselves, through their own randomised arms. The two parts make an estimate
for the whole pool (Des Raj's idea), and these are averaged with weights that depend on batch sizes
alone. So no cell needs to stay available once it has run out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_both_arms
from raydesign.core.types import Floats, Ints
from raydesign.inference.adjustment import predictions_by_batch
from raydesign.inference.estimate import Estimate

ALPHA = 0.05
MISSING_OUTCOME_RULE = (
    "Missing outcomes are never filled in. Units with an outcome are weighted up to stand for the "
    "others of their batch and arm, which is valid if being missing is unrelated to the outcome."
)
_TIGHTEST_AT = 0.5
_LEAST_FREEDOM = 4


@dataclass(frozen=True)
class Look:
    """The evidence after some batch."""

    units: int
    estimate: float
    variance: float
    freedom: float
    """Satterthwaite's degrees of freedom: few when a few large outcomes carry the variance."""

    def interval(self) -> Estimate:
        """Valid once, at a size that was fixed in advance."""
        return self._within(float(stdtrit(self.freedom, 1 - ALPHA / 2)))

    def anytime_interval(self, budget: int) -> Estimate:
        """Valid at all looks together: Robbins's normal mixture, as an asymptotic confidence
        sequence (Waudby-Smith et al. 2024), widened like a t interval while data are few."""
        tuning = -2 * math.log(ALPHA) + math.log(1 - 2 * math.log(ALPHA))
        information = tuning * self.units / (_TIGHTEST_AT * budget)
        z = math.sqrt((1 + 1 / information) * math.log((1 + information) / ALPHA**2))
        if self.freedom < _LEAST_FREEDOM:
            return self._within(math.inf)
        return self._within(float(-stdtrit(self.freedom, math.erfc(z / math.sqrt(2)) / 2)))

    def _within(self, deviations: float) -> Estimate:
        margin = deviations * math.sqrt(self.variance) if self.variance else math.inf
        return Estimate(self.estimate, self.estimate - margin, self.estimate + margin)


class Evidence:
    """Predictions use no later batch, so each look is what an analysis would have found then."""

    def __init__(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> None:
        observed_in_both_arms(sample)
        if np.isnan(sample.probability).any() or np.isnan(sample.propensity).any():
            raise NotApplicableError(
                "The design logs no probabilities, so no valid interval exists."
            )
        total, left = problem.cells.total, problem.cells.sizes.astype(np.float64)
        sign = 2 * sample.arm - 1
        self._binary = problem.outcome_type == "binary"
        self._seen = ~np.isnan(sample.outcome)
        self._residual = np.zeros(len(sample))
        # A unit's weight in its own batch's estimate, and in that of each later batch.
        self._now = 1 / (total * sample.probability)
        self._later = 1 / (total * np.where(sample.arm, sample.propensity, 1 - sample.propensity))
        self._batch = np.zeros(len(sample), dtype=np.int64)
        weights, estimates, enrolled = [], [], 0.0
        for index, (units, predicted, uplift) in enumerate(
            predictions_by_batch(sample, problem, rng)
        ):
            seen, response = (
                self._seen[units],
                _response_rates(sample.arm[units], self._seen[units]),
            )
            self._batch[units] = index
            self._residual[units] = np.where(seen, sample.outcome[units] - predicted, 0)
            self._now[units] /= np.where(seen, response, 1)
            self._later[units] /= np.where(seen, response, 1)
            signed = sign[units] * self._residual[units]
            estimates.append(enrolled + left @ uplift / total + signed @ self._now[units])
            enrolled += uplift[sample.cell[units]].sum() / total + signed @ self._later[units]
            # These weights give all units of an RCT equal say, however much of the pool it uses.
            before = left.sum()
            weights.append(len(units) * response.min() / (before * max(before - len(units), 1)))
            left -= np.bincount(sample.cell[units], minlength=len(left))
        self._weights, self._estimates = np.array(weights), np.array(estimates)
        if not self._weights.any():
            raise NotApplicableError("No batch has outcomes from both arms yet.")

    def looks(self, at_most: int | None = None) -> list[Look]:
        """After each batch that has outcomes, thinned evenly if there are too many."""
        batches = np.flatnonzero(self._weights)
        step = math.ceil(len(batches) / (at_most or len(batches)))
        return [self._look(int(batch) + 1) for batch in batches[::-step][::-1]]

    def latest(self) -> Look:
        return self._look(len(self._weights))

    def unit_weights(self, batches: int | None = None) -> Floats:
        """Of each unit's outcome. They sum to about 1 in each arm."""
        weights = self._weights[:batches] / self._weights[:batches].sum()
        count = int(np.searchsorted(self._batch, len(weights)))
        batch, afterwards = self._batch[:count], np.maximum(1 - np.cumsum(weights), 0)
        combined = weights[batch] * self._now[:count] + afterwards[batch] * self._later[:count]
        return np.asarray(combined * self._seen[:count])

    def _look(self, batches: int) -> Look:
        estimate = np.average(self._estimates[:batches], weights=self._weights[:batches])
        weight = self.unit_weights(batches)
        units = int(self._seen[: len(weight)].sum())
        parts = (weight * self._residual[: len(weight)]) ** 2
        if self._binary:
            # One more event than was seen, or a sample with none would claim certainty.
            parts = np.append(parts, weight @ weight / units)
        variance = float(parts.sum())
        concentration = float(np.sum((parts / variance) ** 2)) if variance else 1.0
        freedom = min(2 / concentration, max(units - 2, 1))
        return Look(units, float(estimate), variance, freedom)


def _response_rates(arm: Ints, seen: np.ndarray) -> Floats:
    """For each unit, the share of its arm in this batch that has an outcome."""
    return np.asarray(
        (np.bincount(arm, seen, 2) / np.maximum(np.bincount(arm, minlength=2), 1))[arm]
    )
