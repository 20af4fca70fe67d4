"""The sampler of Connolly et al. (2023), Algorithm 1."""

from collections.abc import Sequence

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.types import Bools, Ints
from raydesign.designs import kernels
from raydesign.designs.base import Batch, DesignSettings, equal_batches
from raydesign.designs.history import History
from raydesign.designs.objectives import Belief, Objective, objective_named
from raydesign.designs.posteriors import anticipated_rates, posterior_for

_CELLS_WORTH_A_SHARD = 6000


def useful_shards(goal: str, cells: int, cpus: int) -> int:
    """A round of tasks costs milliseconds, which only the quadratic AUQ kernel can win back."""
    return max(1, min(cpus, cells // _CELLS_WORTH_A_SHARD)) if goal == "auq" else 1


def shard_leaders(
    objective: Objective, belief: Belief, available: Bools, shard: int, shards: int
) -> tuple[float, Ints]:
    """An objective with a `leading` method may leave out candidates that cannot win."""
    if hasattr(objective, "leading"):
        gains = objective.leading(belief, available, shard, shards)
    else:
        gains = np.ascontiguousarray(objective.increments(belief), dtype=np.float64)
        if gains.shape != available.shape:
            raise ValueError(f"increments must have shape {available.shape}, not {gains.shape}")
    return kernels.leaders(gains, available, shard, shards)


def best_candidate(
    objective: Objective,
    belief: Belief,
    available: Bools,
    settings: DesignSettings,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """The available cell and arm with the largest increment. Ties are broken at random."""
    shards = settings.grid_shards
    if shards == 1:
        _, tied = shard_leaders(objective, belief, available, 0, 1)
    else:
        calls = [(objective, belief, available, shard, shards) for shard in range(shards)]
        answers = settings.shard_map(shard_leaders, calls)
        best = max(gain for gain, _ in answers)
        tied = np.sort(np.concatenate([tied for gain, tied in answers if gain == best]))
    if not len(tied):
        raise ValueError("no available cell and arm has an increment that is a number")
    return divmod(int(tied[rng.integers(len(tied)) if len(tied) > 1 else 0]), 2)


class Thompson:
    """Counts advance at every pick, and the posterior only between batches."""

    def __init__(self, problem: Problem, settings: DesignSettings) -> None:
        rates = anticipated_rates(problem, settings)
        self._problem, self._settings = problem, settings
        self._posterior = posterior_for(problem, rates)
        self._objective = objective_named(settings.objective or problem.goal)
        self.nested = rates is None  # The informed prior grows with the budget.

    def batch_sizes(self) -> Sequence[int]:
        return equal_batches(self._problem.budget, self._settings.batch_size or 1)

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        statistics, cells = history.statistics, self._problem.cells
        counts = statistics.assigned.astype(np.float64)
        remaining = statistics.remaining(cells)
        picks = np.empty((2, n), dtype=np.int64)
        for pick in range(n):
            belief = self._posterior.draw(statistics, counts, rng)
            cell, arm = best_candidate(self._objective, belief, remaining > 0, self._settings, rng)
            picks[0, pick], picks[1, pick] = cell, arm
            counts[cell, arm] += 1
            remaining[cell, arm] -= 1
            if cells.by_arm is None:
                remaining[cell, 1 - arm] -= 1
        return Batch(picks[0], picks[1])
