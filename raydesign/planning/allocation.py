"""Whom a design enrols for a size, in closed form.

With costs of enrolment a plan still searches for a size, which then stands for money: as much as a
balanced trial of so many people costs. `money.py` turns it into that at the end.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from raydesign.core.budget import ALL_FREE, ROUNDING, cost_bands, enrolment_costs
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats
from raydesign.designs.allocation import for_money
from raydesign.designs.base import batches_between_looks
from raydesign.findings.sizes import PLENTY
from raydesign.report.numbers import money
from raydesign.spec.plan import PlanSpec
from raydesign.spec.stopping import BEST

_ENDLESS = 1e6


@dataclass(frozen=True)
class Allocation:
    arms: int
    population: int | None
    costs: Floats | None = None
    """Of enrolment, for each band of the columns of costs and each arm. None counts people."""
    shares: Floats = field(default_factory=lambda: np.ones(1))
    """Of the population in each band."""
    selecting: bool = False
    balanced: bool = False
    simulated: Floats | None = None
    """Each arm's people in simulated studies, over those of the closed form."""

    @staticmethod
    def of(spec: PlanSpec, population: int | None, values: Floats | None = None) -> "Allocation":
        """That of `auto`. `values` are a sample of the columns of costs, as in `Rows`."""
        found = Allocation(len(spec.labels), population, selecting=spec.goal == BEST)
        if spec.enrolment is None:
            return found
        if values is None or not (columns := len(spec.enrolment_columns)):
            return replace(found, costs=enrolment_costs(spec.enrolment, None, 1))
        costs = enrolment_costs(spec.enrolment, values, len(values))
        if not costs.any():
            raise RaydesignError(ALL_FREE)
        if found.selecting:  # It does not prefer cheap people.
            return replace(found, costs=costs.mean(axis=0, keepdims=True))
        _, band, counts = np.unique(cost_bands(values[:, -columns:]), False, True, True)
        sums = np.column_stack([np.bincount(band, each) for each in costs.T])
        return replace(found, costs=sums / counts[:, None], shares=counts / len(values))

    def under(self, design: str) -> "Allocation":
        return replace(self, balanced=design == "rct")

    @cached_property
    def mean_costs(self) -> Floats:
        return np.ones(self.arms) if self.costs is None else self.shares @ self.costs

    @cached_property
    def price(self) -> float:
        """Of one person of a size."""
        return float(self.mean_costs.mean())

    @cached_property
    def is_even(self) -> bool:
        if self.balanced or self.costs is None:
            return True
        return not np.ptp(self.costs) and (self.selecting or self.arms == 2)

    @property
    def is_limit(self) -> bool:
        """Whether an arm is free, and no population says how many there are for it."""
        return not (self.is_even or self.population or self.mean_costs.all())

    def size_of(self, budget: float | None, least: int) -> int | None:
        """Refuses a budget that the population cannot use, or that is too small to analyse."""
        if budget is None:
            return None
        size, most = math.floor(budget / self.price * ROUNDING), self.population
        if least <= size <= (most or math.inf):
            return size
        if self.costs is None:
            limit = f" to the population's {most:,}" if most else ""
            raise RaydesignError(f"`budget` is {budget:,}, and must be from {least}{limit}.")
        limit = f" to {money(most * self.price)}, for all {most:,}" if most else ""
        raise RaydesignError(
            f"`budget` is {money(budget)}. With these `enrol_costs` it must be from"
            f" {money(least * self.price)}, for a balanced trial of {least} people{limit}."
        )

    def enrollable(self, size: int) -> int:
        """The next size up that a study can have."""
        return size

    def batches(self, size: int, count: int, selecting: bool) -> list[int]:
        """Between the looks of a stopping rule."""
        return batches_between_looks(size, count, self.arms, selecting)

    @property
    def guardrail_variances(self) -> dict[str, float]:
        """Of their effects, over what the `effective` people would give."""
        return {}

    def _counts(self, size: float) -> Floats:
        """By band and arm. A size beyond the population is met by one that is just large enough."""
        if self.costs is None or self.is_even:
            return np.outer(self.shares, np.full(self.arms, size / self.arms))
        supply: Any = max(self.population or _ENDLESS * size, size) * self.shares
        weights = np.outer(self.shares, np.ones(self.arms))
        if not self.selecting:  # Control serves every comparison.
            weights[:, 0] *= math.sqrt(self.arms - 1)
        return for_money(weights, self.costs, supply, size * self.price)

    def people(self, size: float) -> Floats:
        """In each arm."""
        people = np.asarray(self._counts(size).sum(axis=0))
        if self.is_limit:
            paid = self.mean_costs > 0
            return np.where(paid, people, PLENTY * people[paid].max())
        if self.is_even or self.simulated is None:
            return people
        found, cheapest = people * self.simulated, self.mean_costs.argmin()
        if max(people.sum(), found.sum()) >= (everybody := max(self.population or 0, size)) - 1:
            found[cheapest] += everybody - found.sum()
        return np.asarray(found)

    def effective(self, size: float) -> Floats:
        """For each arm, the simple random sample whose mean is as precise."""
        return np.asarray(1 / (self.shares**2 @ (1 / self._counts(size))))

    def smallest_pair(self, size: float) -> Floats:
        """Those of control, and of the treatment that has the fewest."""
        controls, *treated = self.effective(size)
        return np.array([controls, min(treated)])

    def worth(self, size: float) -> float:
        """The balanced trial that is as precise in the worst of the comparisons that count."""
        if self.is_even:
            return size
        pair = np.sort(self.effective(size))[:2] if self.selecting else self.smallest_pair(size)
        return float(2 * self.arms / np.sum(1 / pair))

    def size_for(self, worth: float) -> float:
        if self.is_even:
            return worth

        def gap(log_size: float) -> float:
            return math.log(self.worth(math.exp(log_size)) / worth)

        return math.exp(brentq(gap, math.log(worth / _ENDLESS), math.log(worth * _ENDLESS)))

    def scaled(self, size: float, information: float) -> float:
        """The size with so many times the information. Once the population limits the controls,
        that takes more than so many times the money."""
        return self.size_for(information * self.worth(size))

    def bought(self, size: float, shares: Floats) -> Floats:
        """From rows of the shares that a rule asks for, to each arm's effective people, as shares
        of the size. A closed arm's money goes to the others."""
        if self.is_even or self.costs is None:
            return shares
        counts, effective = self._counts(size), self.effective(size)
        spent = (counts * self.costs).sum(axis=0)
        bought = np.maximum(shares @ spent, 1e-9 * spent.sum())[..., None]
        times = shares * spent.sum() / bought
        if counts.sum() >= (self.population or math.inf) - 1:  # The cheapest arm takes the rest.
            people, cheapest = counts.sum(axis=0), self.mean_costs.argmin()
            rest = times[..., cheapest] + (1 - times) @ people / people[cheapest]
            times[..., cheapest] = np.maximum(rest, 1 / self.arms) * (shares[..., cheapest] > 0)
        return np.asarray(times * effective / size)
