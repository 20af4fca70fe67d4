"""A past trial's totals for each place on the grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from raydesign.core.rows import Rows
from raydesign.core.types import Floats, Ints


@dataclass(frozen=True)
class Tally:
    """Per place on the lattice: pool rows, and per arm the weight, sum and sum of squares."""

    codes: Ints
    totals: Floats
    costs: Floats | None = None
    """Sums of the columns that hold costs."""

    @staticmethod
    def of(rows: Rows, binary: bool) -> "Tally":
        assert rows.outcome is not None
        recorded, outcome = np.eye(rows.arms)[rows.arm], rows.outcome[:, None]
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
        return Tally(rows.cell, totals, rows.costs).merged()

    def merged(self, *others: "Tally") -> "Tally":
        parts = (self, *others)
        codes, index = np.unique(np.concatenate([p.codes for p in parts]), return_inverse=True)

        def summed(tables: list[Any]) -> Floats:
            columns = np.concatenate(tables).T
            return np.column_stack([np.bincount(index, c, len(codes)) for c in columns])

        costs = None if self.costs is None else summed([part.costs for part in parts])
        return Tally(codes, summed([part.totals for part in parts]), costs)

    def including(self, codes: Ints) -> "Tally":
        """With zeros for those of these places that it lacks."""
        costs = None if self.costs is None else np.zeros((len(codes), self.costs.shape[1]))
        return self.merged(Tally(codes, np.zeros((len(codes), self.totals.shape[1])), costs))

    @property
    def arms(self) -> int:
        return int(self.totals.shape[1] // 3)

    @property
    def units(self) -> Ints:
        return self.totals[:, 0].astype(np.int64)

    @property
    def counts(self) -> Floats:
        return self.totals[:, 1 : 1 + self.arms]

    @property
    def sums(self) -> Floats:
        return self.totals[:, 1 + self.arms : -self.arms]

    @property
    def squares(self) -> Floats:
        return self.totals[:, -self.arms :]

    @property
    def means(self) -> Floats:
        """Of each arm, over all places."""
        return np.asarray(self.sums.sum(axis=0) / self.counts.sum(axis=0))

    @property
    def mean_costs(self) -> Floats | None:
        """A place without pool rows takes the mean of all."""
        if self.costs is None:
            return None
        overall, units = self.costs.sum(axis=0) / self.units.sum(), self.units[:, None]
        return np.asarray(np.where(units, self.costs / np.maximum(units, 1), overall))
