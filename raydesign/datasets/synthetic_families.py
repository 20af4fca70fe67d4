"""Data generators that differ in how the uplift is tied to the risk.

Each has standard normal features. `effect` multiplies the treatment's term, so 0 gives no effect.
"""

import numpy as np
import pyarrow as pa
from scipy.special import expit

from raydesign.core.types import Floats

_FEATURES = 10


def _features(n: int, rng: np.random.Generator, columns: int = _FEATURES) -> Floats:
    return np.round(rng.standard_normal((n, columns)), 3)


def _risk(x: Floats) -> Floats:
    """Standard normal, and independent of the features from the fourth on."""
    return np.asarray(x[:, :3] @ np.array([3, 2, 1]) / np.sqrt(14))


def _on_odds(margin: Floats, lift: Floats | float) -> Floats:
    return np.column_stack([expit(margin), expit(margin + lift)])


def _added(x: Floats, uplift: Floats) -> Floats:
    control = 0.12 + 0.5 * expit(-0.8 + 1.3 * _risk(x))
    return np.column_stack([control, np.clip(control + uplift, 0, 1)])


def _trial(
    x: Floats, means: Floats, rng: np.random.Generator, basket: Floats | None = None
) -> pa.Table:
    arm = rng.integers(2, size=len(x))
    outcome = 1.0 * (rng.random(len(x)) < means[np.arange(len(x)), arm])
    if basket is not None:
        outcome *= basket * rng.lognormal(-0.32, 0.8, len(x))
        means = means * basket[:, None]
    columns = {"treatment": arm, "outcome": outcome, "p0": means[:, 0], "p1": means[:, 1]}
    return pa.table({f"x{place}": column for place, column in enumerate(x.T)} | columns)


def follows(n: int, rng: np.random.Generator, effect: float = 1.0) -> pa.Table:
    """One odds ratio for all, so those most at risk gain most."""
    x = _features(n, rng)
    return _trial(x, _on_odds(-2.4 + 0.9 * _risk(x), effect * 0.5), rng)


def opposes(n: int, rng: np.random.Generator, effect: float = 1.0) -> pa.Table:
    """Those most at risk are harmed, though the average effect is a gain."""
    x = _features(n, rng)
    return _trial(x, _added(x, effect * (0.04 - 0.07 * np.tanh(_risk(x)))), rng)


def ignores(n: int, rng: np.random.Generator, effect: float = 1.0) -> pa.Table:
    """The uplift follows a feature that says nothing of the risk."""
    x = _features(n, rng)
    return _trial(x, _added(x, effect * (0.04 + 0.07 * np.tanh(x[:, 3]))), rng)


def interaction(n: int, rng: np.random.Generator, effect: float = 1.0) -> pa.Table:
    """The uplift follows the product of two features, and neither alone."""
    x = _features(n, rng)
    return _trial(x, _added(x, effect * (0.04 + 0.1 * np.tanh(2 * x[:, 3] * x[:, 4]))), rng)


def group(n: int, rng: np.random.Generator, effect: float = 1.0) -> pa.Table:
    """One in fifteen responds."""
    x = _features(n, rng)
    return _trial(x, _added(x, effect * 0.3 * ((x[:, 3] > 0.5) & (x[:, 4] > 0.8))), rng)


def useless(n: int, rng: np.random.Generator, effect: float = 1.0, extra: int = 200) -> pa.Table:
    """With `extra` features of noise."""
    x = _features(n, rng, _FEATURES + extra)
    return _trial(x, _on_odds(-1.4 + 0.8 * _risk(x), effect * (0.3 + 0.3 * np.tanh(x[:, 3]))), rng)


def amount(n: int, rng: np.random.Generator, effect: float = 1.0) -> pa.Table:
    """A skewed spend. Treatment moves the chance of spending anything."""
    x = _features(n, rng)
    buying = _on_odds(-1.8 + 0.6 * _risk(x), effect * (0.35 + 0.25 * np.tanh(x[:, 3])))
    return _trial(x, buying, rng, basket=50 * np.exp(0.3 * x[:, 0] + 0.3 * x[:, 5]))
