"""Pool consecutive batches that are too small to have a rate or an effect of their own."""

import numpy as np

from raydesign.core.types import Ints


def periods_of(batch: Ints, least: int) -> Ints:
    """Each unit's period, from 0. A period is a run of whole batches with at least so many units,
    so a large batch is one by itself. `batch` never decreases."""
    sizes = np.unique(batch, return_counts=True)[1]
    periods, period, held, left = [], 0, 0, len(batch)
    for size in sizes.tolist():
        if held >= least and left >= least:
            period, held = period + 1, 0
        periods.append(period)
        held, left = held + size, left - size
    return np.repeat(np.array(periods, dtype=np.int64), sizes)
