"""What designs that look at every unit have in common."""

import numpy as np

from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Candidates, Problem
from raydesign.core.types import Ints
from raydesign.designs.base import Batch

_MAX_VALUES_IN_MEMORY = 100_000_000


def require_pool_within(problem: Problem, design: str, limit: int, reason: str) -> None:
    if problem.cells.total > limit:
        raise NotApplicableError(
            f"{design} handles pools of up to {limit:,} units, because {reason}. "
            f"This pool has about {float(f'{problem.cells.total:.2g}'):,.0f}."
        )


def require_pool_in_memory(problem: Problem, design: str) -> None:
    limit = _MAX_VALUES_IN_MEMORY // problem.cells.means.shape[1]
    require_pool_within(problem, design, limit, "it holds the whole pool in one process")


def arms_or_coins(candidates: Candidates, rng: np.random.Generator) -> Ints:
    """Each unit's arm. Where arms are free, coins divide the pool as a past trial would have."""
    if candidates.arm is not None:
        return candidates.arm.astype(np.int64)
    return rng.integers(2, size=len(candidates.cell))


def batch_of(candidates: Candidates, positions: Ints, arms: Ints) -> Batch:
    return Batch(candidates.cell[positions], arms, positions=positions)
