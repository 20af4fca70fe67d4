"""Each arm's mean in a study whose allocation moves: least squares on arms and batches.

Arms are compared only within a batch, so a drift in the outcome favours none of them.
"""

from dataclasses import dataclass

import numpy as np

from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_every_arm
from raydesign.core.types import Floats, Ints
from raydesign.inference.adjustment import predictions_of
from raydesign.inference.aipw import effect_bounds
from raydesign.inference.attrition import attrition_of
from raydesign.inference.degenerate_outcomes import ranges_by_arm, span_if_exact
from raydesign.inference.intervals import InterimEstimate, InterimEstimates
from raydesign.inference.periods import periods_of

_PRIOR_OUTCOMES = 100.0
"""An arm that has seen none of the rare large outcomes looks both poor and certain. So a variance
below the pooled one moves towards it, as by this many outcomes."""
_LEAST_PERIOD = 2


@dataclass(frozen=True)
class ArmMeans:
    """Arrays begin with control."""

    means: Floats
    covariance: Floats
    """It holds for their differences."""
    variances: Floats
    """Of one outcome."""
    counts: Ints
    observed_ranges: Floats
    bounds: tuple[float, float]
    attrition_columns: tuple[int, ...] = ()

    @staticmethod
    def of(
        sample: Sample,
        problem: Problem,
        rng: np.random.Generator,
        outcome_range: tuple[float, float] | None = None,
        level: Floats | float = 0.0,
    ) -> "ArmMeans":
        """With regression adjustment and attrition weights, if there are features. A sample without
        them may bring the `level` that they predict."""
        arms, seen, columns = problem.arms, ~np.isnan(sample.outcome), tuple[int, ...]()
        known = observed_in_every_arm(sample, arms)
        # Rounding in the sums must not pass for a difference between equal outcomes.
        constant = 0.0 if np.ptp(known.outcome) else float(known.outcome[0])
        outcome, weight = known.outcome - constant, np.ones(len(known))
        if sample.features.shape[1]:
            level = predictions_of(sample, problem, rng).level
            if not seen.all() and (attrition := attrition_of(sample, arms)).columns:
                weight = 1 / attrition.chance[seen].clip(1e-3)
                columns = attrition.columns
        outcome = outcome - np.broadcast_to(level, len(sample))[seen]
        period = periods_of(known.batch, _LEAST_PERIOD * arms)
        slots, shape = period * arms + known.arm, (period[-1] + 1, arms)

        def totals(values: Floats | None) -> Floats:
            return np.bincount(slots, values, shape[0] * arms).reshape(shape).astype(float)

        sizes = totals(None)
        weight *= (sizes / np.maximum(totals(weight), 1e-300)).ravel()[slots]
        sums, shares = totals(weight * outcome), sizes / sizes.sum(axis=1, keepdims=True)
        information = np.diag(sizes.sum(axis=0)) - sizes.T @ shares
        if np.linalg.matrix_rank(information[1:, 1:], 1e-6) < arms - 1:
            raise NotApplicableError("Some arms have no outcome yet in a batch with the others.")
        inverse = np.pad(np.linalg.inv(information[1:, 1:]), (1, 0))
        effects = inverse @ (sums.sum(axis=0) - sums.sum(axis=1) @ shares)
        levels = sums.sum(axis=1) / sizes.sum(axis=1) - shares @ effects
        residuals = outcome - levels[period] - effects[known.arm]
        squares = totals((weight * residuals) ** 2)
        counts, binary = sizes.sum(axis=0), problem.outcome_type == "binary"
        # One more event than was seen, or a sample with none would claim certainty.
        event = 1.0 if binary else span_if_exact(known.outcome, residuals)
        squares = squares.sum(axis=0) + event**2 / arms
        freedom = np.maximum(counts - 1 - (len(levels) - 1) * counts / len(known), 0.5)
        pooled = squares.sum() / freedom.sum()
        shrunk = (squares + _PRIOR_OUTCOMES * pooled) / (freedom + _PRIOR_OUTCOMES)
        variances = np.maximum(squares / freedom, shrunk)
        noise = sizes * variances
        mixed = shares.T @ (shares * noise.sum(axis=1)[:, None] / 2 - noise)
        return ArmMeans(
            effects + constant + np.average(levels, weights=sizes.sum(axis=1)),
            inverse @ (np.diag(noise.sum(axis=0)) + mixed + mixed.T) @ inverse,
            variances,
            counts.astype(np.int64),
            ranges_by_arm(known.outcome, known.arm, arms),
            effect_bounds(problem.outcome_type, outcome_range),
            columns,
        )

    @property
    def gap_variances(self) -> Floats:
        """Of the difference between each two arms."""
        own = np.diag(self.covariance)
        return np.asarray(own[:, None] + own - 2 * self.covariance)

    def latest(self) -> InterimEstimates:
        freedom = np.maximum(np.minimum(self.counts, self.counts[0]) - 1.0, 1)
        each = zip(self.means - self.means[0], np.diag(self.covariance), freedom, strict=True)
        looks = (
            InterimEstimate(int(self.counts.sum()), float(e), float(v), f, bounds=self.bounds)
            for e, v, f in each
        )
        return InterimEstimates(tuple(looks)[1:])

    def control_mean(self) -> tuple[float, float, Floats]:
        variance = float(self.variances[0] / self.counts[0])
        return float(self.means[0]), variance, np.full(len(self.means) - 1, -variance)
