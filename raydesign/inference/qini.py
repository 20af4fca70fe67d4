"""The Qini curve and its area, from one pass over the ranking."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.ranking import best_first

FRACTIONS = np.linspace(0, 1, 51)


@dataclass(frozen=True)
class Qini:
    """In units of the outcome per member of the population."""

    curve: Floats
    """The gain from treating each of `FRACTIONS`, best-ranked first."""
    auq: float
    """The area between the whole curve and the straight line of a random ranking."""


def arm_totals(arm: Ints, outcome: Floats) -> Floats:
    """Per row: its weight as a control and as treated, then its weighted outcome as each."""
    return np.column_stack([np.eye(2)[arm], np.eye(2)[arm] * outcome[:, None]])


def qini(scores: Floats, totals: Floats) -> Qini:
    """The curve has a point after each run of tied scores, so row order cannot matter. Points
    are left out until both arms have appeared, and straight lines join the rest."""
    if not np.isfinite(scores).all():
        raise ValueError("predicted uplift must be finite")
    order, last_of_tie = best_first(np.ascontiguousarray(scores, dtype=np.float64))
    totals = np.ascontiguousarray(totals, dtype=np.float64)
    curve, area = _trace(totals, order, last_of_tie, FRACTIONS)
    return Qini(curve, area - float(curve[-1]) / 2)


@kernel("f8:: i8: b1: f8:")
def _trace(
    totals: Floats, order: Ints, last_of_tie: Bools, fractions: Floats
) -> tuple[Floats, float]:
    everyone = 0.0
    for row in range(len(order)):
        everyone += totals[row, 0] + totals[row, 1]
    curve, filled = np.zeros(len(fractions)), 1
    controls = treated = control_sum = treated_sum = area = last_fraction = last_gain = 0.0
    for rank, row in enumerate(order):
        controls += totals[row, 0]
        treated += totals[row, 1]
        control_sum += totals[row, 2]
        treated_sum += totals[row, 3]
        if not last_of_tie[rank] or not controls * treated:
            continue
        fraction = (controls + treated) / everyone
        gain = fraction * (treated_sum / treated - control_sum / controls)
        area += (fraction - last_fraction) * (gain + last_gain) / 2
        while filled < len(fractions) and fractions[filled] <= fraction:
            along = (fractions[filled] - last_fraction) / (fraction - last_fraction)
            curve[filled] = last_gain + along * (gain - last_gain)
            filled += 1
        last_fraction, last_gain = fraction, gain
    curve[filled:] = last_gain
    return curve, area
