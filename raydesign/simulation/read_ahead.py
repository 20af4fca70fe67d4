"""Fetch a run's coming rows with those that it needs, so that most batches call no shard."""

import math

import numpy as np

from raydesign.core.pool import Pool
from raydesign.core.rows import Rows
from raydesign.core.types import Ints

_GROWTH, _MOST_SPARE = 4, 32


class ReadAhead:
    """The units that each stratum will give are known from the seed. How many is a guess."""

    def __init__(self, pool: Pool, seed: int, budget: int) -> None:
        self._pool, self._seed, self._budget = pool, seed, budget
        self._spare = min(_MOST_SPARE, math.ceil(_GROWTH * budget / len(pool.stratum_sizes)))
        self._taken = np.zeros(len(pool.stratum_sizes), dtype=np.int64)
        self._have = self._taken.copy()
        self._positions: Ints = np.zeros(0, dtype=np.int64)
        """Sorted, as are the rows."""
        self._rows: Rows | None = None

    def take(self, positions: Ints) -> Rows:
        self._taken += np.bincount(self._pool.locate(positions)[0], minlength=len(self._taken))
        first, last = (np.searchsorted(self._positions, positions, s) for s in ("left", "right"))
        if self._rows is None or np.any(first == last):
            new = np.union1d(positions[first == last], self._coming())
            rows = self._pool.take(new)
            held = np.concatenate([self._positions, new])
            order = np.argsort(held, kind="stable")
            self._rows = (rows if self._rows is None else Rows.join([self._rows, rows]))[order]
            self._positions = held[order]
        return self._rows[np.searchsorted(self._positions, positions)]

    def _coming(self) -> Ints:
        taken = np.minimum(self._taken, self._pool.stratum_sizes)
        size = int(taken.sum())
        further = taken * min(_GROWTH, self._budget / max(size, 1)) - taken + self._spare
        further = np.clip(further.astype(np.int64), 0, max(self._budget - size, 0))
        have = np.maximum(self._have, taken)
        self._have = np.clip(taken + further, have, self._pool.stratum_sizes)
        strata = np.repeat(np.arange(len(have)), self._have - have)
        return self._pool.next_drawn(self._seed, strata, have)
