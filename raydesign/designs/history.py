"""What has been assigned and observed so far."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from raydesign.core.problem import Cells
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints


class CellStatistics:
    """Sufficient statistics per cell and arm. With a prior, the posterior."""

    def __init__(self, cell_count: int, arms: int = 2) -> None:
        self.assigned = np.zeros((cell_count, arms), dtype=np.int64)
        self.observed = np.zeros((cell_count, arms), dtype=np.int64)
        self.total = np.zeros((cell_count, arms))
        self.total_squares = np.zeros((cell_count, arms))

    def add(self, cells: Ints, arms: Ints, outcomes: Floats) -> None:
        """Count newly assigned units. A NaN outcome is assigned but not observed."""
        np.add.at(self.assigned, (cells, arms), 1)
        known = ~np.isnan(outcomes)
        where = (cells[known], arms[known])
        np.add.at(self.observed, where, 1)
        np.add.at(self.total, where, outcomes[known])
        np.add.at(self.total_squares, where, outcomes[known] ** 2)

    def add_one(self, cell: int, arm: int, outcome: float) -> None:
        """`add` for one observed unit, without the cost of arrays."""
        self.assigned[cell, arm] += 1
        self.observed[cell, arm] += 1
        self.total[cell, arm] += outcome
        self.total_squares[cell, arm] += outcome * outcome

    def remaining(self, cells: Cells) -> Ints:
        """Units still available to each cell and arm. Where arms are free, a cell's entries
        count the same units."""
        if cells.by_arm is not None:
            return cells.by_arm - self.assigned
        # Much quicker than a sum along so short an axis.
        taken = np.einsum("ca->c", self.assigned)
        return np.asarray(cells.sizes - taken).repeat(cells.arms).reshape(-1, cells.arms)


@dataclass(frozen=True)
class History:
    """All that a design may plan from. The callables cost time in proportion to the sample."""

    statistics: CellStatistics
    sample: Callable[[], Sample]
    """With `enrol_costs`, a live study thins an arm of very many. `statistics` count everybody."""
    positions: Callable[[], Ints]
    """Of the enrolled units, in `Problem.candidates()`."""
    arm_shares: tuple[float, ...] | None = None
    """Of the next batch, if a stopping rule restricts them. A closed arm has 0."""
