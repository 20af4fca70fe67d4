"""A random permutation per group that is never built, so a draw costs the same in any population.

Stored studies depend on these exact values, so the output may never change.
"""

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.seeds import GOLDEN, keyed, mix
from raydesign.core.types import Ints

# Far more than a wide Feistel network needs, because cells of a few units give it 1-bit halves.
_ROUNDS = 24
_mix = kernel()(mix)


def shuffled_place(seed: int, groups: Ints, ranks: Ints, sizes: Ints) -> Ints:
    """Entry `rank` of each group's own random permutation of `range(size)`."""
    if np.any(ranks >= sizes):
        raise ValueError("a group was asked for more units than it holds")
    return _feistel(keyed(seed, groups), ranks.astype(np.uint64), sizes.astype(np.uint64))


@kernel("u8: u8: u8:")
def _feistel(keys: Ints, ranks: Ints, sizes: Ints) -> Ints:
    """Permutes the next power of four, and is reapplied until it lands in range."""
    places, one = np.empty(len(keys), dtype=np.int64), np.uint64(1)
    for index in range(len(keys)):
        bits = one
        while one << (bits + bits) < sizes[index]:
            bits += one
        place, mask = ranks[index], (one << bits) - one
        while True:
            left, right, key = place >> bits, place & mask, keys[index]
            for _ in range(_ROUNDS):
                key += GOLDEN
                # Addition, not XOR: XOR rounds reach only the even permutations.
                left, right = right, (left + _mix(key + (right << np.uint64(32)))) & mask
            place = (left << bits) | right
            if place < sizes[index]:
                break
        places[index] = place
    return places
