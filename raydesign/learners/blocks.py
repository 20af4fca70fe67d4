"""What the kernels that predict share. They turn a block of rows on its side, so that each step
is one SIMD loop over data in the cache, and no row's result depends on its neighbours."""

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Floats

BLOCK = 256
ROWS_IN_CACHE = 4096
"""For steps that NumPy takes, whose calls cost more."""


def single(values: Floats) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float32)


@kernel()
def turn(rows: Floats, start: int, block: Floats) -> int:
    """Copies the rows from `start` on into the block's columns, and says how many there were."""
    count = min(BLOCK, len(rows) - start)
    for column in range(rows.shape[1]):
        source, target = rows[start : start + count, column], block[column]
        for row in range(count):
            target[row] = source[row]
    return count
