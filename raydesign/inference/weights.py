"""How much each enrolled unit counts, for batches drawn without replacement and partly recorded.

Each batch gives an unbiased estimate for the units that were left when it was drawn. Units enrolled
before it speak for themselves. The two parts make an estimate for the whole pool (Des Raj 1956),
and these are averaged with weights that depend on batch sizes alone. So no cell needs to stay
available once it has run out.

A batch that lacks outcomes then counts for less. Units of a cell are drawn at random, so those whom
other batches drew from the same cells make up for it.
"""

from dataclasses import dataclass

import numpy as np

from raydesign.core.problem import Cells
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.attrition import LEAST_CHANCE

_PRIOR_OUTCOMES = 2.0
"""A cell that expects about this many outcomes is half pooled with the rest."""
_ENOUGH_TO_MISS = 5.0


@dataclass(frozen=True)
class Weights:
    shares: Floats
    """Of the population that each unit stands for, with a column for each treatment's effect.
    Each column sums to about 1."""
    unrepresented: float
    """The share of the population in cells that only batches without outcomes drew from."""


def weights_of(sample: Sample, cells: Cells, chance_of_arm: Floats, rates: Floats) -> Weights:
    """`rates` has the response rate of each unit's period, for each treatment."""
    _, first, batch, sizes = np.unique(sample.batch, True, True, True)
    people: Floats | float = 1.0
    if sample.stands_for is not None:  # Batches left the pool whole, whoever of them was kept.
        people, sizes = sample.stands_for, np.bincount(batch, sample.stands_for)
    before = cells.total - (np.cumsum(sizes) - sizes)
    # These give all units of an RCT equal say, however much of the pool it uses.
    own = sizes / (before * np.maximum(before - sizes, 1.0))
    own /= own.sum()
    later, drawn = np.maximum(1 - np.cumsum(own), 0), sample.probability / chance_of_arm
    shares = ((own[batch] / drawn + later[batch] * people) / cells.total)[:, None] * rates
    overall = sizes @ rates[first] / sizes.sum()
    if np.allclose(drawn, (sizes / before)[batch]) or not np.ptp(rates, axis=0).any():
        return Weights(shares / overall, 0.0)
    relative = _rates_by_cell(sample, batch, cells, own, later, rates[first]) / overall
    expected = np.outer(cells.shares, len(sample) * overall)
    smoothed = (expected * relative + _PRIOR_OUTCOMES) / (expected + _PRIOR_OUTCOMES)
    smoothed *= cells.shares @ (relative / smoothed)
    missed = (relative < LEAST_CHANCE) & (expected >= _ENOUGH_TO_MISS)
    return Weights(shares / (overall * smoothed[sample.cell]), float(np.max(cells.shares @ missed)))


def _rates_by_cell(
    sample: Sample, batch: Ints, cells: Cells, own: Floats, later: Floats, rates: Floats
) -> Floats:
    """The batches' rates, averaged by the part of each cell that each batch speaks for."""
    through = np.cumsum((own[:, None] * rates)[::-1], axis=0)[::-1]
    # Once it is drawn, a unit is spoken for by its own batch, and no longer by the later ones.
    change = later[:, None] * rates - (through - own[:, None] * rates)
    change = (
        change[batch] if sample.stands_for is None else change[batch] * sample.stands_for[:, None]
    )
    sums = np.column_stack([np.bincount(sample.cell, each, len(cells)) for each in change.T])
    return np.asarray(through[0] + sums / np.maximum(cells.sizes, 1)[:, None])
