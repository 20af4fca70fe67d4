"""What a budget in money buys in a replay, under the balanced and square-root allocations."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from raydesign.core.arms import Costs
from raydesign.core.budget import ALL_FREE, enrolment_costs
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats, Ints
from raydesign.data.trial import Trial
from raydesign.designs.allocation import for_money
from raydesign.inference.selection import equivalent_size

_LEAST_PART = 1e-9


def mean_costs(costs: Costs, trial: Trial) -> Floats:
    """Of enrolling a person in each arm."""
    found = enrolment_costs(costs, trial.enrolment_values(), len(trial.sample.rows)).mean(axis=0)
    if not found.any():
        raise RaydesignError(ALL_FREE)
    return np.asarray(found)


@dataclass(frozen=True)
class Pricing:
    """For whole studies, in a population whose people may take any arm."""

    costs: Floats
    """Each arm's mean."""
    population: int
    variances: Floats
    """Of an outcome in each arm. Only their ratios matter."""
    selection_level: float | None = None
    """Set if the best arm is sought. Otherwise each treatment is tested against control."""
    guarded: bool = False
    """Whether guardrails are tested against control."""
    by_arm: Floats | None = None
    """The most that each arm can have, if no row may be drawn twice."""

    def balanced(self, people: float) -> float:
        """What a balanced trial of so many costs."""
        return float(people * self.costs.mean())

    def counts(self, amount: float) -> Floats:
        """Of each arm, under the square-root allocation."""
        weights, supply = np.ones((1, len(self.costs))), np.array([self.population])
        supply = supply if self.by_arm is None else self.by_arm[None].astype(np.int64)
        if self.selection_level is None:
            weights[0, 0] = math.sqrt(len(self.costs) - 1)
        return np.asarray(for_money(weights, self.costs[None], supply, amount)[0])

    def equivalent(self, amount: float) -> float:
        """The size of the balanced trial with the same error rates as the square-root allocation
        of so much, for the comparison that this serves worst."""
        counts, arms, found = self.counts(amount), len(self.costs), []
        if self.selection_level:
            found.append(equivalent_size(counts, self.selection_level))
        tested = [] if self.selection_level else [self.variances]
        for variances in [*tested, *([np.ones(arms)] if self.guarded else [])]:
            errors = variances / counts
            found.append(arms * np.min((variances[0] + variances[1:]) / (errors[0] + errors[1:])))
        return float(min(found))

    def square_root(self, people: float) -> float:
        """The inverse of `equivalent`, up to the cost of enrolling everybody."""
        most = float(self.counts(self.population * self.costs.max()) @ self.costs)
        if self.equivalent(most) <= people:
            return most
        return float(brentq(lambda x: self.equivalent(x) - people, _LEAST_PART * most, most))

    def supply(self, amount: float) -> Ints:
        """Of each arm, for a replay in which everybody's arm is fixed. Where people run out before
        the money does, the cheapest arms have only those whom the others leave."""
        counts = self.counts(amount)
        limited = (self.costs == self.costs.min()) & (counts.sum() > self.population - 1)
        limited &= np.ptp(self.costs) > 0
        return np.where(limited, np.maximum(counts + 1e-6, 1), self.population).astype(np.int64)
