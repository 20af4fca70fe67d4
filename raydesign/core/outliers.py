"""Pull a standardised feature's far values in, so that they keep their order but lose their
leverage, and restore them for a regression that needs the column as it was."""

import numpy as np

from raydesign.core.types import Floats

_LOG_RANGE = 4.0
_LAST_SLOPE, _LAST_RANGE = 2.0**-10, 16.0
"""Farther still, a value moves just enough for float32 to tell how far out it was."""


def pulled_in(values: Floats, linear_range: float) -> Floats:
    """Changes `values` in place. Beyond the range they grow as their logarithm."""
    far = np.flatnonzero(np.abs(values) > linear_range)
    beyond = np.log1p(np.abs(values[far]) - linear_range)
    last = np.clip(beyond - _LOG_RANGE, 0, _LAST_RANGE)
    beyond = np.minimum(beyond, _LOG_RANGE) + _LAST_SLOPE * last
    values[far] = np.copysign(linear_range + beyond, values[far])
    return values


def capped(values: Floats, linear_range: Floats) -> Floats:
    """Pulled-in values without that last, slight movement."""
    furthest = (linear_range + _LOG_RANGE).astype(values.dtype)
    return np.asarray(np.clip(values, -furthest, furthest))


def restored(values: Floats, linear_range: Floats | float) -> Floats:
    """The inverse of `pulled_in`, but for values a hundred million deviations out."""
    size = np.abs(values, dtype=np.float64)
    beyond = np.maximum(size - linear_range, 0)
    last = np.clip((beyond - _LOG_RANGE) / _LAST_SLOPE, 0, _LAST_RANGE)
    beyond = np.expm1(np.minimum(beyond, _LOG_RANGE) + last)
    return np.asarray(np.copysign(np.minimum(size, linear_range) + beyond, values))
