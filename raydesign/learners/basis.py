"""Expand features so that a linear model can bend: each gets a slope and a few ramps."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Floats, Ints
from raydesign.learners.blocks import BLOCK, single, turn

_RAMPS = 4
_MOST_RAMPS = 160
_LEAST_SD = 0.3
_REACH = 2.5


def _knots(column: Floats, ramps: int) -> Floats:
    """Quantiles, except that a point mass counts for at most one ramp's share of the rows."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) <= ramps + 1:
        return values
    weights = np.minimum(counts, len(column) / ramps)
    weights = np.minimum(weights, max(weights.sum() / ramps, 1))
    inner = np.searchsorted(np.cumsum(weights) / weights.sum(), np.arange(1, ramps) / ramps)
    return np.unique(values[[0, *inner, -1]])


@dataclass(frozen=True)
class Basis:
    """Slopes come first, one per feature. All columns are centred, and bounded."""

    feature: Ints
    """The feature behind each column."""
    start: Floats
    length: Floats
    """Of each ramp."""
    centre: Floats
    scale: Floats

    @staticmethod
    def fit(features: Floats) -> "Basis":
        width = features.shape[1]
        ramps = int(np.clip(_MOST_RAMPS // width, 1, _RAMPS))
        knots = [k if len(k := _knots(column, ramps)) > 2 else k[:1] for column in features.T]
        ramped = np.repeat(np.arange(width), [len(k) - 1 for k in knots])
        feature = np.append(np.arange(width), ramped)
        start = np.concatenate([k[:-1] for k in knots])
        length = np.concatenate([np.diff(k) for k in knots])
        centre = _raw(features, feature, start, length).mean(axis=0)
        scale = np.ones(len(feature), dtype=np.float32)
        scale[:width] = 1 / np.maximum(features.std(axis=0), _LEAST_SD)
        return Basis(feature, start, length, centre, scale)

    @property
    def width(self) -> int:
        return len(self.feature) - len(self.start)

    def __call__(self, features: Floats) -> Floats:
        """With a leading column of ones."""
        columns = (_raw(features, self.feature, self.start, self.length) - self.centre) * self.scale
        ones = np.ones((len(features), 1), dtype=columns.dtype)
        return np.hstack([ones, np.clip(columns, -_REACH, _REACH, out=columns)])

    def times(self, features: Floats, coefficients: Floats) -> Floats:
        """`coefficients @ self(features).T`, without ever holding the columns."""
        terms = map(single, (self.start, self.length, self.centre, self.scale))
        return _times(single(features), np.ascontiguousarray(coefficients), self.feature, *terms)


def _raw(features: Floats, feature: Ints, start: Floats, length: Floats) -> Floats:
    ramps = (features[:, feature[features.shape[1] :]] - start) / length
    return np.hstack([features, np.clip(ramps, 0, 1, out=ramps)])


@kernel("f4:: f8:: i8: f4: f4: f4: f4:")
def _times(
    rows: Floats,
    coefficients: Floats,
    feature: Ints,
    starts: Floats,
    lengths: Floats,
    centres: Floats,
    scales: Floats,
) -> Floats:
    width, arms = rows.shape[1], len(coefficients)
    zero, one, reach = np.float32(0), np.float32(1), np.float32(_REACH)
    block, values = np.zeros((width, BLOCK), np.float32), np.empty(BLOCK, np.float32)
    sums, margins = np.empty((arms, BLOCK)), np.empty((arms, len(rows)))
    for first in range(0, len(rows), BLOCK):
        count = turn(rows, first, block)
        for arm in range(arms):
            sums[arm].fill(coefficients[arm, 0])
        for column in range(len(feature)):
            source, centre, scale = block[feature[column]], centres[column], scales[column]
            if column < width:
                for row in range(BLOCK):
                    values[row] = min(max((source[row] - centre) * scale, -reach), reach)
            else:
                start, length = starts[column - width], lengths[column - width]
                for row in range(BLOCK):
                    ramp = min(max((source[row] - start) / length, zero), one)
                    values[row] = min(max((ramp - centre) * scale, -reach), reach)
            for arm in range(arms):
                total, coefficient = sums[arm], coefficients[arm, column + 1]
                for row in range(BLOCK):
                    total[row] += coefficient * values[row]
        for arm in range(arms):
            total, target = sums[arm], margins[arm, first : first + count]
            for row in range(count):
                target[row] = total[row]
    return margins
