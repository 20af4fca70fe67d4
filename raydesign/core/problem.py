"""What a design or a learner may know before the first outcome."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from raydesign.core.arms import Costs
from raydesign.core.budget import ROUNDING, Budget
from raydesign.core.direction import OutcomeType
from raydesign.core.prognosis import PrognosticScore
from raydesign.core.proxy import ProxyColumn
from raydesign.core.sample import Sample, balanced, balanced_between
from raydesign.core.types import Floats, Ints


@dataclass(frozen=True)
class Cells:
    """The pool as counts per cell. A cell may be empty: its units fell into the test set."""

    sizes: Ints
    """Units in each cell, shape (k,)."""
    means: Floats
    """Mean encoded features of each cell, shape (k, d); zero for an empty cell."""
    by_arm: Ints | None = None
    """In a replay, where every unit's arm is already fixed: units per cell and arm.
    None when any unit may be given any arm."""
    arms: int = 2

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def total(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def shares(self) -> Floats:
        return self.sizes / self.total


@dataclass(frozen=True)
class Candidates:
    """Every unit of the pool, without outcomes. A unit's row here is its position."""

    features: Floats
    cell: Ints
    arm: Ints | None
    """The arm that each unit must take in a replay; None when it may take any."""


@dataclass(frozen=True)
class Problem:
    """The question, the budget and the pool."""

    goal: str
    outcome_type: OutcomeType
    budget: int
    """In people. With `money`, as many as a balanced trial could enrol for that."""
    cells: Cells
    candidates: Callable[[], Candidates]
    """Fetches the whole pool into this process: check `cells.total` first."""
    cost: float = 0.0
    """The uplift above which treating is worthwhile, in units of the outcome. Where it differs
    between arms or units, this is its mean, and `costs` has the detail."""
    base_rates: tuple[float, ...] | None = None
    """Expected mean outcome under each arm. A replay knows them in hindsight."""
    costs: Floats | None = None
    """The mean cost over control in each cell and arm. None if `cost` holds for all."""
    past: PrognosticScore | None = None
    """What earlier outcomes foretell of this pool, if a live study was given any."""
    linear_ranges: Floats | None = None
    """Beyond these, each feature's values were pulled in. None if none were."""
    proxy: ProxyColumn | None = None
    """If the design and the learner may borrow from one."""
    has_guardrails: bool = False
    money: Budget | None = None
    """If enrolments differ in cost."""
    ended_at: int | None = None
    """The people enrolled, once the next cluster has no room in the budget."""

    @property
    def arms(self) -> int:
        return self.cells.arms

    def priced(self, amount: float, costs: Costs | None, means: Floats | None) -> "Problem":
        """With a budget in the units of these costs of enrolment, if there are any. `means` are
        each cell's, of the columns of costs."""
        if costs is None:
            return self
        money = Budget.of(amount, costs, means, self.cells.sizes)
        assert money.in_cells is not None
        people = amount / float(np.mean(self.cells.shares @ money.in_cells))
        return replace(self, budget=max(int(people * ROUNDING), self.arms), money=money)

    def fraction(self, sample: Sample) -> float:
        """Of the budget, that these units have taken."""
        if self.money is None or sample.spent is None:
            return len(sample) / self.budget
        return self.money.fraction(float(sample.spent.sum()), len(sample))

    def most_people(self, sample: Sample) -> int:
        """At which enrolment ends. With money, that is known only when it has."""
        if self.money is None or sample.spent is None:
            return self.ended_at or self.budget
        return self.money.most_people(float(sample.spent.sum()), len(sample))

    def expected_people(self, sample: Sample) -> int:
        """At the end, if enrolment goes on as it has."""
        if self.money is None or not len(sample):
            return self.budget
        return round(len(sample) / self.fraction(sample))

    def for_learning(self, sample: Sample, rng: np.random.Generator) -> Sample:
        """So that a model needs no weights. A person's cost sways the arm, and it may go with the
        outcome in a way that no feature shows."""
        sample = balanced(sample, rng)
        if self.money is None or not self.money.costs.columns or not len(sample):
            return sample
        costs = np.asarray(self.money.in_cells)
        bands = np.rint(np.log2(np.maximum(costs, 1e-300)))
        group = np.unique(bands, axis=0, return_inverse=True)[1].ravel()
        return balanced_between(sample, group[sample.cell], self.arms, rng)

    def for_another(self, outcome_type: OutcomeType) -> "Problem":
        """Without all that is known of the primary outcome, or is in its units."""
        unknown: dict[str, Any] = dict.fromkeys(("base_rates", "costs", "past", "proxy"))
        return replace(self, outcome_type=outcome_type, cost=0.0, **unknown)

    @cached_property
    def cell_costs(self) -> Floats:
        """As `costs`, but never None."""
        if self.costs is not None:
            return self.costs
        return Costs.same(self.cost, self.arms).of(None, len(self.cells))


def cost_terms(costs: Costs, means: Floats | None, cells: Cells) -> tuple[float, Floats | None]:
    """A problem's `cost` and `costs`, from each cell's means of the columns of costs."""
    if costs.single is not None:
        return costs.single, None
    table = costs.of(means, len(cells))
    return float(cells.shares @ table[:, 1:].mean(axis=1)), table
