"""Score predicted uplift against a test set or a known truth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raydesign.analysis.qini import Qini, qini, uplift_of
from raydesign.core.rows import Rows
from raydesign.core.types import Bools, Floats, Ints


def _distinct(columns: list[Floats]) -> tuple[Ints, Ints]:
    """The first row of each distinct combination, and each row's combination."""
    table = np.ascontiguousarray(np.column_stack(columns))
    keys = table.view(np.dtype((np.void, table.itemsize * table.shape[1]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


@dataclass(frozen=True)
class Benchmark:
    """The scored rows. Those with equal features are merged, so a model predicts each once."""

    features: Floats
    cells: Ints
    totals: Floats
    """`arm_totals` for each row of `features`. With a known truth, a unit counts in both arms."""
    slots: Ints | None
    """For each unit of a test set: 2 × its row of `features` + its arm."""
    outcomes: Floats | None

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
            return Benchmark(features, cells, totals, None, None)
        assert rows.arm is not None
        unweighted = Benchmark(features, cells, np.zeros(0), 2 * row + rows.arm, rows.outcome)
        return unweighted._weighted(np.ones(len(rows)))

    def _weighted(self, weights: Floats | Ints) -> "Benchmark":
        assert self.slots is not None
        assert self.outcomes is not None
        size = 2 * len(self.features)
        sums = [np.bincount(self.slots, w, size) for w in (weights, weights * self.outcomes)]
        return replace(self, totals=np.column_stack([s.reshape(-1, 2) for s in sums]))

    @property
    def exact(self) -> bool:
        return self.slots is None

    def resampled(self, rng: np.random.Generator) -> "Benchmark":
        """A bootstrap resample of a test set. A known truth has no noise to resample."""
        if self.slots is None:
            return self
        size = len(self.slots)
        return self._weighted(np.bincount(rng.integers(size, size=size), minlength=size))

    def part(self, units: Bools) -> "Benchmark":
        """These units of a test set."""
        assert self.slots is not None
        assert self.outcomes is not None
        row, arm = np.divmod(self.slots[units], 2)
        used = np.bincount(row, minlength=len(self.features)) > 0
        slots = 2 * (np.cumsum(used) - 1)[row] + arm
        part = Benchmark(
            self.features[used], self.cells[used], self.totals, slots, self.outcomes[units]
        )
        return part._weighted(np.ones(len(slots)))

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
        if self.slots is None or self.outcomes is None:
            return 0.0
        arms = [self.outcomes[self.slots % 2 == arm] for arm in (0, 1)]
        return float(sum(arm.var() / len(arm) for arm in arms))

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

    def best_possible(self, cost: float) -> dict[str, float]:
        """What the true uplift would score, if it is known."""
        if not self.exact:
            return {}
        truth = self.true_uplift()
        return {"auq_best": self.qini(truth).auq, "erupt_best": self.erupt(truth, cost)}
