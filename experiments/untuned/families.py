"""Synthetic populations that differ in how the uplift is tied to the risk."""

import numpy as np
import pyarrow as pa
from pyarrow import parquet
from scipy.special import expit

from raydesign.core.seeds import stream

ROWS = 30_000
FEATURES = 10
USELESS = 200


def risk(x):
    """Standard normal, and independent of the features from the fourth on."""
    return x[:, :3] @ np.array([3, 2, 1]) / np.sqrt(14)


def follows(x):
    margin = -2.4 + 0.9 * risk(x)
    return expit(margin), expit(margin + 0.5)


def added(x, uplift):
    control = 0.12 + 0.5 * expit(-0.8 + 1.3 * risk(x))
    return control, control + uplift


def opposes(x):
    """Those most at risk are harmed, though the average effect is a gain."""
    return added(x, 0.04 - 0.07 * np.tanh(risk(x)))


def ignores(x):
    return added(x, 0.04 + 0.07 * np.tanh(x[:, 3]))


def interaction(x):
    return added(x, 0.04 + 0.1 * np.tanh(2 * x[:, 3] * x[:, 4]))


def group(x):
    """One in fifteen responds."""
    return added(x, 0.3 * ((x[:, 3] > 0.5) & (x[:, 4] > 0.8)))


def useless(x):
    margin = -1.4 + 0.8 * risk(x)
    return expit(margin), expit(margin + 0.3 + 0.3 * np.tanh(x[:, 3]))


def amount(x):
    """The chance of spending anything."""
    margin = -1.8 + 0.6 * risk(x)
    return expit(margin), expit(margin + 0.35 + 0.25 * np.tanh(x[:, 3]))


FAMILIES = (follows, opposes, ignores, interaction, group, useless, amount)


def population(family, seed, rows=ROWS):
    rng = stream(seed, family.__name__)
    x = np.round(rng.standard_normal((rows, FEATURES + USELESS * (family is useless))), 3)
    means, arm = np.column_stack(family(x)), rng.integers(2, size=rows)
    outcome = 1.0 * (rng.random(rows) < means[np.arange(rows), arm])
    if family is amount:
        basket = 50 * np.exp(0.3 * x[:, 0] + 0.3 * x[:, 5])
        outcome *= basket * rng.lognormal(-0.32, 0.8, rows)
        means *= basket[:, None]
    columns = {"treatment": arm, "outcome": outcome, "p0": means[:, 0], "p1": means[:, 1]}
    return pa.table({f"x{place}": column for place, column in enumerate(x.T)} | columns)


def write_families(folder, seed=0):
    folder.mkdir(parents=True, exist_ok=True)
    for family in FAMILIES:
        if not (path := folder / f"{family.__name__}.parquet").exists():
            parquet.write_table(population(family, seed), path)
