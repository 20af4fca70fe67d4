"""A past trial's totals for each place on the grid."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.rows import Rows
from raydesign.core.types import Floats, Ints


@dataclass(frozen=True)
class Tally:
    """Per place on the lattice: pool rows, and per arm the weight, sum and sum of squares."""

    codes: Ints
    totals: Floats

    @staticmethod
    def of(rows: Rows, binary: bool) -> "Tally":
        assert rows.outcome is not None
        recorded, outcome = np.eye(2)[rows.arm], rows.outcome[:, None]
        values: Floats
        squares: Floats
        known: Floats
        if rows.truth is None:
            known = recorded if rows.weight is None else recorded * rows.weight[:, None]
            values, squares = known * outcome, known * outcome**2
        else:
            known, values = np.ones_like(rows.truth), rows.truth
            # The rows that had an arm stand for all, as to that arm's noise.
            stands_for = recorded * len(rows) / np.maximum(recorded.sum(axis=0), 1)
            squares = values if binary else values**2 + stands_for * (outcome - values) ** 2
        totals = np.column_stack([np.ones(len(rows)), known, values, squares])
        return Tally(rows.cell, totals).merged()

    def merged(self, *others: "Tally") -> "Tally":
        parts = (self, *others)
        codes, index = np.unique(np.concatenate([p.codes for p in parts]), return_inverse=True)
        columns = np.concatenate([part.totals for part in parts]).T
        return Tally(codes, np.column_stack([np.bincount(index, c, len(codes)) for c in columns]))

    @property
    def units(self) -> Ints:
        return self.totals[:, 0].astype(np.int64)

    @property
    def counts(self) -> Floats:
        return self.totals[:, 1:3]

    @property
    def sums(self) -> Floats:
        return self.totals[:, 3:5]

    @property
    def squares(self) -> Floats:
        return self.totals[:, 5:]

    @property
    def means(self) -> Floats:
        """Of each arm, over all places."""
        return np.asarray(self.sums.sum(axis=0) / self.counts.sum(axis=0))

    @staticmethod
    def empty(codes: Ints) -> "Tally":
        return Tally(codes, np.zeros((len(codes), 7)))
