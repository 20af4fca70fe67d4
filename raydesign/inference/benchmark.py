"""Score predicted uplift against a test set or a known truth."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from raydesign.core.rows import Rows
from raydesign.core.seeds import derive, keyed
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.qini import Qini, qini, uplift_of

GROUPS = 100
"""Of a test set's rows, for the jackknife. Stored results depend on the number and on the deal."""


def _distinct(columns: list[Floats]) -> tuple[Ints, Ints]:
    """The first row of each distinct combination, and each row's combination."""
    table = np.ascontiguousarray(np.column_stack(columns))
    keys = table.view(np.dtype((np.void, table.itemsize * table.shape[1]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


@dataclass(frozen=True)
class ScoredUnits:
    """The rows of a test set, one by one."""

    slots: Ints
    """2 × the row of the benchmark's `features` + the arm."""
    outcomes: Floats
    groups: Ints
    """From 0 to `GROUPS` − 1, at random, and the same for all rows of one owner."""
    weights: Floats | None
    owners: Ints | None
    """Numbered from 0, if some have several rows."""

    @staticmethod
    def of(rows: Rows, places: Ints) -> "ScoredUnits":
        assert rows.arm is not None
        assert rows.outcome is not None
        groups = (keyed(derive(0, "groups"), rows.owner) % np.uint64(GROUPS)).astype(np.uint8)
        owners = None if rows.unit is None else np.unique(rows.unit, return_inverse=True)[1]
        return ScoredUnits(2 * places + rows.arm, rows.outcome, groups, rows.weight, owners)

    def __getitem__(self, which: Bools) -> "ScoredUnits":
        columns = (getattr(self, field.name) for field in fields(self))
        kept: list[Any] = [None if column is None else column[which] for column in columns]
        return ScoredUnits(*kept)


@dataclass(frozen=True)
class Benchmark:
    """The scored rows. Those with equal features are merged, so a model predicts each once."""

    features: Floats
    cells: Ints
    totals: Floats
    """`arm_totals` for each row of `features`. With a known truth, a unit counts in both arms."""
    units: ScoredUnits | None
    """None with a known truth."""

    @staticmethod
    def from_rows(rows: Rows, merge: bool = True) -> "Benchmark":
        if merge:
            first, row = _distinct([rows.features, rows.cell.astype(np.float32)])
        else:
            first = row = np.arange(len(rows))
        features, cells = rows.features[first], rows.cell[first]
        if rows.truth is not None:
            columns = (None, None, *rows.truth.T)
            totals = np.column_stack([np.bincount(row, column) for column in columns]).astype(float)
            return Benchmark(features, cells, totals, None)
        return Benchmark._of_units(features, cells, ScoredUnits.of(rows, row))

    @staticmethod
    def _of_units(features: Floats, cells: Ints, units: ScoredUnits) -> "Benchmark":
        weights = np.ones(len(units.slots)) if units.weights is None else units.weights
        size = 2 * len(features)
        sums = [np.bincount(units.slots, w, size) for w in (weights, weights * units.outcomes)]
        return Benchmark(features, cells, np.column_stack([s.reshape(-1, 2) for s in sums]), units)

    @property
    def exact(self) -> bool:
        return self.units is None

    def resampled(self, rng: np.random.Generator) -> "Benchmark":
        """A bootstrap resample of a test set's owners. A known truth has no noise to resample."""
        if (units := self.units) is None:
            return self
        size = len(units.slots) if units.owners is None else int(units.owners.max()) + 1
        draws = np.bincount(rng.integers(size, size=size), minlength=size).astype(np.float64)
        draws = draws if units.owners is None else draws[units.owners]
        weights = draws if units.weights is None else draws * units.weights
        return Benchmark._of_units(self.features, self.cells, replace(units, weights=weights))

    def part(self, which: Bools) -> "Benchmark":
        """These rows of a test set."""
        assert self.units is not None
        units = self.units[which]
        row, arm = np.divmod(units.slots, 2)
        used = np.bincount(row, minlength=len(self.features)) > 0
        units = replace(units, slots=2 * (np.cumsum(used) - 1)[row] + arm)
        return Benchmark._of_units(self.features[used], self.cells[used], units)

    @cached_property
    def _overall(self) -> Floats:
        return np.ones(len(self.totals)) @ self.totals

    @cached_property
    def _shares(self) -> Floats:
        return np.asarray((self.totals[:, 0] + self.totals[:, 1]) / self._overall[:2].sum())

    @property
    def ate(self) -> float:
        return uplift_of(self._overall)

    @property
    def ate_noise_floor(self) -> float:
        """The sampling variance of `ate`, which every measured squared error includes."""
        if (units := self.units) is None:
            return 0.0
        arm, (weights, sums) = units.slots % 2, self._overall.reshape(2, 2)
        errors: Any = (units.outcomes - (sums / weights)[arm]) * ([-1, 1] / weights)[arm]
        errors = errors if units.weights is None else errors * units.weights
        errors = errors if units.owners is None else np.bincount(units.owners, errors)
        return float(errors @ errors)

    def true_uplift(self) -> Floats:
        return np.asarray((self.totals[:, 3] - self.totals[:, 2]) / self.totals[:, 0])

    def mean(self, uplift: Floats) -> float:
        return float(self._shares @ uplift)

    def qini(self, uplift: Floats) -> Qini:
        return qini(uplift, self.totals)

    def erupt(self, uplift: Floats, cost: float) -> float:
        """The gain per head, net of cost, from treating where the prediction exceeds the cost.
        It is 0 if those units lack an arm."""
        treated = np.heaviside(uplift - cost, 0.5, dtype=np.float64)
        totals = treated @ self.totals
        return self.mean(treated) * (uplift_of(totals) - cost) if totals[:2].all() else 0.0

    def mse(self, uplift: Floats) -> float:
        """A test set cannot show the variance of the true uplift, so there this is the MSE less
        that variance: 0 for predicting the ATE everywhere, and negative for doing better."""
        if self.exact:
            return self.mean((uplift - self.true_uplift()) ** 2)
        centred = uplift.astype(np.float64) - self.ate
        counts, sums = self._overall[:2], self._overall[2:]
        moments = centred @ self.totals
        covariances = (moments[2:] - moments[:2] * sums / counts) / counts
        return self.mean(centred**2) - 2 * float(covariances[1] - covariances[0])
