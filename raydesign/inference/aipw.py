"""The augmented inverse-probability estimate of the ATE, for batches drawn without replacement.

Each batch gives an unbiased estimate for the units that were left when it was drawn. Units enrolled
before it speak for themselves, through their own randomised arms. The two parts make an estimate
for the whole pool (Des Raj's idea), and these are averaged with weights that depend on batch sizes
alone. So no cell needs to stay available once it has run out.
"""

import math
from dataclasses import replace

import numpy as np

from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_every_arm
from raydesign.core.types import Floats, Ints
from raydesign.inference.adjustment import predictions_by_batch
from raydesign.inference.contributions import Contributions
from raydesign.inference.looks import Look, Looks
from raydesign.inference.response import response_of


class Evidence:
    """Predictions use no later batch, so each look is what an analysis would have found then."""

    def __init__(
        self,
        sample: Sample,
        problem: Problem,
        rng: np.random.Generator,
        outcome_range: tuple[float, float] | None = None,
    ) -> None:
        observed_in_every_arm(sample, problem.arms)
        if np.isnan(sample.probability).any() or np.isnan(sample.propensity).any():
            raise NotApplicableError(
                "The design logs no probabilities, so no valid interval exists."
            )
        total, left = problem.cells.total, problem.cells.sizes.astype(np.float64)
        self._sample, self._arm, arms = sample, sample.arm, problem.arms
        self.response = response_of(sample, arms)
        # Each unit counts for its own treatment's effect, and a control against all of them.
        signs = np.eye(arms)[:, 1:] - np.eye(arms)[:, :1]
        self._binary = problem.outcome_type == "binary"
        self._seen = ~np.isnan(sample.outcome)
        self._predicted, self._uplift = np.zeros(len(sample)), np.zeros((len(sample), arms))
        self._residual = np.zeros(len(sample))
        self._chance_of_arm = np.where(sample.arm, sample.propensity, 1 - sample.propensity)
        # A unit's weight in its own batch's estimate, and in that of each later batch.
        response = np.where(self._seen, self.response.chance, 1)
        self._now = 1 / (total * sample.probability) / response
        self._later = 1 / (total * self._chance_of_arm) / response
        self._batch = np.zeros(len(sample), dtype=np.int64)
        weights, estimates, enrolled = [], [], np.zeros(arms - 1)
        for index, (units, predicted, uplift) in enumerate(
            predictions_by_batch(sample, problem, rng)
        ):
            self._predicted[units], self._uplift[units] = predicted, uplift[sample.cell[units]]
            seen, arm, uplift = self._seen[units], sample.arm[units], uplift[:, 1:]
            rates = _response_rates(arm, seen, arms)
            self._batch[units] = index
            self._residual[units] = np.where(seen, sample.outcome[units] - predicted, 0)
            signed = signs[arm].T * self._residual[units]
            estimates.append(enrolled + left @ uplift / total + signed @ self._now[units])
            enrolled += uplift[sample.cell[units]].sum(axis=0) / total + signed @ self._later[units]
            # These weights give all units of an RCT equal say, however much of the pool it uses.
            before = left.sum()
            answered = len(units) * np.minimum(rates[0], rates[1:])
            weights.append(answered / (before * max(before - len(units), 1)))
            left -= np.bincount(sample.cell[units], minlength=len(left))
        self._weights, self._estimates = np.array(weights), np.array(estimates)
        low, high = outcome_range or (self._predicted, self._predicted)
        self._furthest = np.maximum(high - self._predicted, self._predicted - low)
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

    def contributions(self) -> Contributions:
        effects = np.average(self._estimates, axis=0, weights=self._weights)
        known = (self._chance_of_arm, self._residual, self._uplift[:, 1:], effects, self._binary)
        units = Contributions.of(self._sample, self.unit_weights(), *known)
        reach = units.weight * self._furthest[units.used]
        return replace(units, reach=reach) if reach.any() else units

    def control_mean(self) -> tuple[float, float, Floats]:
        """The population's mean outcome under control, its variance, and its covariance with each
        effect."""
        weight, arm = self.unit_weights(), self._arm
        share = weight * self._chance_of_arm / (weight @ self._chance_of_arm)
        level = self._predicted - self._uplift[np.arange(len(arm)), arm]
        errors = weight * self._residual * (arm == 0)
        mean = float(share @ level + errors.sum())
        errors += share * (level - share @ level)
        of_effects = self._unit_weights(len(self._weights)) * self._residual * np.where(arm, 1, -1)
        return mean, float(errors @ errors), of_effects @ errors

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
            look = Look.of(units, estimate, parts * compared.all(), int(compared.sum()))
            shared = float(common[place]) / (look.variance or math.inf)
            reach = float(np.max(weight * self._furthest[: len(arm)])) * bool(compared.all())
            looks.append(replace(look, shared=shared, reach=reach))
        return Looks(tuple(looks))


def _response_rates(arm: Ints, seen: np.ndarray, arms: int) -> Floats:
    """The share of each arm in this batch that has an outcome. An absent arm lacks none."""
    counts = np.bincount(arm, minlength=arms)
    return np.asarray(np.where(counts, np.bincount(arm, seen, arms) / np.maximum(counts, 1), 1))
