"""Order scores by sorting plain integers, which is several times quicker than `argsort`."""

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Bools, Floats, Ints


def best_first(scores: Floats) -> tuple[Ints, Bools]:
    """`np.argsort(-scores, kind="stable")`, and whether each rank ends a run of equal scores.
    They must be finite, contiguous doubles."""
    row_mask = (1 << len(scores).bit_length()) - 1
    keys = _keys(scores, row_mask)
    keys.sort()
    order, last_of_tie, unsettled = _unpacked(keys, scores, row_mask)
    # Rows whose scores differ only after those bits: all their runs are put right at once.
    ranks = np.flatnonzero(unsettled)
    order[ranks] = order[ranks[np.argsort(-scores[order[ranks]], kind="stable")]]
    last_of_tie[ranks[:-1]] = np.diff(scores[order[ranks]]) != 0
    return order, last_of_tie


@kernel("f8: i8")
def _keys(scores: Floats, row_mask: int) -> Ints:
    """Each negated score's leading bits, and then its row's number."""
    keys = (0.0 - scores).view(np.int64)  # A subtraction, so that the two zeros become one.
    for row in range(len(keys)):
        # The bits of a negative float rise as it falls.
        rising = keys[row] ^ ((keys[row] >> 63) & 0x7FFF_FFFF_FFFF_FFFF)
        keys[row] = (rising & ~row_mask) | row
    return keys


@kernel("i8: f8: i8")
def _unpacked(keys: Ints, scores: Floats, row_mask: int) -> tuple[Ints, Bools, Bools]:
    """The last marks each run that shares its leading bits and is out of order."""
    order, last_of_tie = np.empty(len(keys), np.int64), np.ones(len(keys), np.bool_)
    unsettled, start, in_order = np.zeros(len(keys), np.bool_), 0, True
    for rank in range(len(keys)):
        order[rank] = keys[rank] & row_mask
        if rank + 1 < len(keys) and not (keys[rank] ^ keys[rank + 1]) & ~row_mask:
            here, following = scores[order[rank]], scores[keys[rank + 1] & row_mask]
            last_of_tie[rank] = here != following
            in_order &= here >= following
            continue
        if not in_order:
            unsettled[start : rank + 1] = True
        start, in_order = rank + 1, True
    return order, last_of_tie, unsettled
