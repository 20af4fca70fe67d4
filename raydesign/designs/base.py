"""What every design offers."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from raydesign.core.options import Prior
from raydesign.core.problem import Problem
from raydesign.core.types import Floats, Ints
from raydesign.designs.history import History

_GROWTH, _LEAST_PER_ARM, _LEAST_TO_SELECT = 1.6, 25, 6
_NINE_ENDS = (0.03, 0.07, 0.12, 0.2, 0.3, 0.42, 0.56, 0.76, 1.0)
"""Results folders of version 0.2 were begun with these, and must go on with them."""
ShardMap: TypeAlias = Callable[[Callable[..., Any], tuple[Any, ...], int], list[Any]]
"""Calls `function(*arguments, shard, shards)` for each shard, perhaps on other machines."""


def map_here(function: Callable[..., Any], arguments: tuple[Any, ...], shards: int) -> list[Any]:
    return [function(*arguments, shard, shards) for shard in range(shards)]


@dataclass(frozen=True)
class Sharding:
    """How the increments of one pick are divided."""

    shards: int = 1
    map: ShardMap = map_here
    above_seconds: float = 0.0
    """Use the shards only while a pick without them takes longer than this."""
    from_the_start: bool = False
    """Use them before any pick has been timed."""


@dataclass(frozen=True)
class DesignSettings:
    """Options that a design may read. It ignores those that do not concern it."""

    prior: Prior = "auto"
    prior_effect_scale: float = 1.0
    """Multiplies the effect that the informed prior expects, to study a misjudged one."""
    batch_size: int | None = None
    """Units between looks at the outcomes; None leaves it to the design."""
    objective: str | None = None
    """An objective to plan with in place of the goal's own."""
    sharding: Sharding = field(default_factory=Sharding)
    batches: int = 5
    """How many a simulated trial runs in, without a `batch_size`."""


@dataclass(frozen=True)
class Batch:
    """The next units to enrol: for each, a cell to draw it from at random, and its arm."""

    cells: Ints
    arms: Ints
    probability: Floats | None = None
    """See `Sample.probability`. Give it only if every remaining unit and arm had a chance."""
    propensity: Floats | None = None
    """See `Sample.propensity`."""
    positions: Ints | None = None
    """The very units, by row of `Problem.candidates()`. Give them in all batches or in none."""
    distribution: Floats | None = None
    """The expected share of the batch for each cell and arm, for a study's log."""


class Design:
    """Plans batches. A subclass's constructor may take parameters, by name, after these two.

    `plan` must depend only on its arguments and on those of the constructor, so
    that a study which stops and reopens makes the same picks."""

    most_arms: int = 2
    """Raise it if the design can serve `problem.arms` above 2."""
    nested: bool = False
    """Whether the first n units of a run are a run of budget n, so one run serves every size."""
    depends_on: Collection[str] = ("goal", "prior", "prior_effect_scale", "batch_size")
    """A sweep reuses a run where only other things than these differ."""

    def __init__(self, problem: Problem, settings: DesignSettings) -> None:
        """Raises `NotApplicableError`, before any real work, if it cannot serve the problem."""
        self.problem, self.settings = problem, settings

    def batch_sizes(self) -> Sequence[int]:
        """How a simulated trial divides the budget. In a live study the user decides."""
        return [self.problem.budget]

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        """The next n units, or about n for a design that cannot choose its size."""
        raise NotImplementedError

    def draw(self, weights: Floats, history: History, n: int, rng: np.random.Generator) -> Batch:
        """For `plan` to return: n units at random, shared between cells and arms in proportion to
        `weights`. If all that have units left have some weight, it logs their exact probabilities,
        which give valid intervals."""
        from raydesign.designs.systematic import draw_batch  # It imports `Batch`.

        cells = self.problem.cells
        weights, remaining = np.asarray(weights, np.float64), history.statistics.remaining(cells)
        if weights.shape != remaining.shape or not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError(
                f"weights must be finite, not negative, and of shape {remaining.shape}"
            )
        batch = draw_batch(weights, remaining, cells, n, rng)
        if np.all(weights[remaining > 0] > 0):
            return batch
        return replace(batch, probability=None, propensity=None)


def equal_batches(budget: int, size: int) -> list[int]:
    """Batches of one size, and a smaller last one if needed."""
    return [min(size, budget - start) for start in range(0, budget, size)]


def batches_between_looks(size: int, batches: int, arms: int, selecting: bool) -> list[int]:
    """Under a stopping rule. Equal ones stop a test soonest, and small early ones drop arms."""
    if selecting:
        return growing_batches(size, batches, arms, _LEAST_TO_SELECT)
    count = max(min(batches, size // (_LEAST_PER_ARM * arms)), 1)
    return [(size + place) // count for place in reversed(range(count))]


def growing_batches(size: int, batches: int, arms: int, per_arm: int = _LEAST_PER_ARM) -> list[int]:
    """The schedule that plans advise and replays run. Later batches are planned from earlier ones,
    so the first are small."""
    if batches == len(_NINE_ENDS) and per_arm == _LEAST_PER_ARM:
        ends = sorted({0, size} | {round(s * size) for s in _NINE_ENDS if round(s * size) >= 100})
        return [end - start for start, end in itertools.pairwise(ends)]
    digits, least, ends = 3 - len(str(size)), per_arm * arms, [0]
    for share in (np.arange(1, batches) / batches) ** _GROWTH:
        if ends[-1] + least <= (end := round(int(share * size), digits)) <= size - least:
            ends.append(end)
    return [end - start for start, end in itertools.pairwise([*ends, size])]
