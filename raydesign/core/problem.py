"""What a design or a learner may know before the first outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from raydesign.core.types import Floats, Ints, OutcomeType


@dataclass(frozen=True)
class Cells:
    """The pool as counts per cell. A cell may be empty: its units fell into the test set."""

    sizes: Ints
    """Units in each cell, shape (k,)."""
    means: Floats
    """Mean encoded features of each cell, shape (k, d); zero for an empty cell."""
    by_arm: Ints | None = None
    """In a replay, where every unit's arm is already fixed: units per cell and arm, shape (k, 2).
    None when any unit may be given either arm."""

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
    """The arm that each unit must take in a replay; None when it may take either."""


@dataclass(frozen=True)
class Problem:
    """The question, the budget and the pool."""

    goal: str
    outcome_type: OutcomeType
    budget: int
    cells: Cells
    candidates: Callable[[], Candidates]
    """Fetches the whole pool into this process: check `cells.total` first."""
    cost: float = 0.0
    """The uplift above which treating is worthwhile, in units of the outcome."""
    base_rates: tuple[float, float] | None = None
    """Expected mean outcome under control and treatment. A replay knows them in hindsight."""
