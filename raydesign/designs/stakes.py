"""Ask a goal where precision is worth most."""

from collections.abc import Sequence

import numpy as np

from raydesign.core.types import Floats
from raydesign.goals.base import Goal
from raydesign.goals.kernels import COLD_START
from raydesign.goals.objective import Belief


def stakes_of(goal: Goal, beliefs: Sequence[Belief]) -> Floats:
    """What the objective gains as the variance of each cell's arm falls: its increment, over the
    fall in variance that one unit brings there. The beliefs differ in their means alone."""
    gain = sum(map(goal.rough_increments, beliefs))
    divisor = beliefs[0].counts + COLD_START * goal.decides
    return np.asarray(np.maximum(gain * divisor * (divisor + 1) / beliefs[0].variance, 0))
