"""Thompson's increments for a goal that has only a score."""

import math

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.designs.history import CellStatistics, History
from raydesign.designs.posteriors import OutcomeScale, Posterior
from raydesign.designs.score_sensitivity import SimulatedStakes
from raydesign.goals.kernels import COLD_START
from raydesign.goals.objective import Belief, Objective

_FIRST, _GROWTH = 32, 1.4
"""Stakes are simulated at this many units, and again each time the sample grows by this factor."""
_DRAWS_PER_UNIT_IN_CELL, _LEAST_DRAWS, _MOST_DRAWS = 0.4, 4, 32
"""So the simulation takes about the same share of a run's time at any size."""


def last_refresh(units: int) -> int:
    last, following = 0, _FIRST
    while following <= units:
        last, following = following, int(following * _GROWTH)
    return last


class SimulatedIncrements(Objective):
    """A cell's stake, times the fall in error variance that one more unit brings.

    The stakes in force depend only on the run's seed and on the units up to the last refresh. So
    keeping them saves time, and a study that reopens finds the same.
    """

    def __init__(self, stakes: SimulatedStakes, posterior: Posterior, problem: Problem) -> None:
        self._simulated, self._posterior = stakes, posterior
        self._binary = problem.outcome_type == "binary"
        self._stakes = stakes.of_squared_error()
        self._made_from: tuple[object, ...] = ()

    def increments(self, belief: Belief) -> Floats:
        n = belief.counts + COLD_START
        return np.asarray(self._stakes * belief.variance / (n * (n + 1)))

    def refresh(self, history: History, counts: Floats, rng: np.random.Generator) -> None:
        """Call it before every pick. `counts` includes the batch so far."""
        statistics, seeds = history.statistics, rng.bit_generator.seed_seq
        assigned, units = int(statistics.assigned.sum()), last_refresh(int(counts.sum()))
        # One run's statistics only grow, and late outcomes come in new ones.
        made_from = statistics, seeds, units, min(units, assigned)
        if made_from == self._made_from:
            return
        if units < assigned:
            known, statistics = history.sample()[:units], CellStatistics(*counts.shape)
            statistics.add(known.cell, known.arm, known.outcome)
            counts = statistics.assigned.astype(np.float64)
        own = stream(int(seeds.generate_state(1, np.uint64)[0]), "stakes", units)
        self._stakes = self._estimate(statistics, counts, units, own)
        self._made_from = made_from

    def _estimate(
        self, statistics: CellStatistics, counts: Floats, units: int, rng: np.random.Generator
    ) -> Floats:
        outcome = OutcomeScale(0.0, 1.0) if self._binary else OutcomeScale.of(statistics)
        if not units or math.isinf(outcome.scale):
            return self._simulated.of_squared_error()

        def draw() -> tuple[Floats, Floats]:
            belief = self._posterior.draw(statistics, counts, rng)
            errors = outcome.scale**2 * belief.variance / (counts + COLD_START)
            return outcome.centre + outcome.scale * belief.mean, errors

        draws = np.clip(_DRAWS_PER_UNIT_IN_CELL * units / len(counts), _LEAST_DRAWS, _MOST_DRAWS)
        return self._simulated.estimate(draw, int(draws), rng)
