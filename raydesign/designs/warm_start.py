"""Warm start: favour the cells that were noisiest in the historical data, while those hold."""

import math

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.prognosis import PrognosticScore
from raydesign.core.types import Floats
from raydesign.designs.history import CellStatistics, History

_PRIOR_WEIGHT = 4.0
"""The squared z at which the study's own outcomes count as much as the historical data."""


def worth_following(
    problem: Problem, history: History, for_average: bool
) -> PrognosticScore | None:
    """Noisy people matter more to an average. They teach a learner more only if the outcome is
    binary, and its own model takes over once two outcomes differ."""
    past, statistics = problem.past, history.statistics
    if past is None or not past.prognosis.heights.any():
        return None
    blind = statistics.total.sum() in (0, statistics.observed.sum())
    return past if for_average or (past.prognosis.logistic and blind) else None


def trust_in(past: PrognosticScore, statistics: CellStatistics) -> float:
    """From 0 to 1. It falls as the study grows, and if its outcomes do not follow the
    prognostic score. Only the pattern counts: not the level, and not any effect."""
    seen, units = statistics.observed, int(statistics.observed.sum())
    per_arm = np.maximum(seen.sum(axis=0), 1)
    predicted = past.cell_means[:, None] - past.cell_means @ seen / per_arm
    spread = float(np.sum(seen * predicted**2))
    squares = float(statistics.total_squares.sum() - statistics.total.sum(0) ** 2 @ (1 / per_arm))
    agreement = 1.0
    if spread > 0 and squares > 0:
        found = float(np.sum(predicted * statistics.total)) / math.sqrt(spread * squares)
        expected = math.sqrt(spread / (spread + past.cell_variances @ seen.sum(axis=1)))
        agreement = units * found * expected + _PRIOR_WEIGHT
        agreement /= units * expected**2 + _PRIOR_WEIGHT
    rows = past.prognosis.rows
    return min(max(agreement, 0.0), 1.0) ** 2 * rows / (rows + units)


def leaning(planned: Floats, shares: Floats, past: PrognosticScore, trust: float) -> Floats:
    """Between `planned` and the historical Neyman allocation. A cell's arms keep their ratio."""
    own = planned.sum(axis=1)
    neyman = shares * np.sqrt(past.cell_variances)
    return np.asarray(planned * (neyman / np.where(own > 0, own, 1))[:, None] ** trust)
