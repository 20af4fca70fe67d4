"""Small populations with a known truth."""

import numpy as np
import pandas as pd

from raydesign.core.pool import Pool
from raydesign.core.problem import Problem
from raydesign.core.rows import Rows


def population(size=4000, cells=8, *, truth=True, outcome_type="binary", seed=0):
    """Rate and uplift rise with the first of three features, which also sets the cell."""
    rng = np.random.default_rng(seed)
    position = rng.beta(1, 2, size)
    features = np.column_stack([(position - 1 / 3) * 4, rng.normal(size=(size, 2))])
    means = np.column_stack([0.1 + 0.2 * position, 0.1 + 0.2 * position + 0.5 * position**2])
    arm = rng.integers(2, size=size)
    mean = means[np.arange(size), arm]
    binary = outcome_type == "binary"
    outcome = (rng.random(size) < mean).astype(float) if binary else rng.normal(mean, 0.3)
    cell = (position * cells).astype(np.int32)
    return Rows(
        np.arange(size), features.astype(np.float32), cell, arm, outcome, means if truth else None
    )


def problem_on(rows, budget, goal="auq", *, outcome_type="binary", **known):
    """The problem and the pool for these rows."""
    pool = Pool.in_memory(rows, int(rows.cell.max()) + 1)
    return Problem(goal, outcome_type, budget, pool.cells, pool.candidates, **known), pool


def trial_frame(size=3000):
    """A past trial. With `x` and `z` alone as features, its grid needs no VAE."""
    rows = population(size)
    x, z, noise = np.round(rows.features.T.astype(float), 2)
    columns = {"id": [f"{n:06}" for n in range(size)], "x": x, "z": z, "w": np.round(x + noise, 2)}
    columns |= {"t": rows.arm, "y": rows.outcome.astype(int)}
    return pd.DataFrame(columns | {"p0": rows.truth[:, 0], "p1": rows.truth[:, 1]})


TRIAL = {"treatment": "t", "outcome": "y", "features": ["x", "z"]}
SMALL = {
    "designs": ["rct", "thompson"],
    "learners": ["cell"],
    "sizes": [60, 150],
    "trials": 6,
    "resolution": 4,
}


def several_arms(lifts, size=20_000, *, own=0.0, truth=True, outcome_type="binary", seed=0):
    """Each treatment has its lift for all, and `own` more for one of as many groups. The first
    feature sets the risk, the second the group, and the two together the cell."""
    rng, arms = np.random.default_rng(seed), len(lifts) + 1
    place = rng.random((size, 2))
    group = (place[:, 1] * len(lifts)).astype(int)
    means = 0.15 + 0.2 * place[:, :1] + np.append(0, lifts) + own * np.eye(arms)[group + 1]
    arm = rng.integers(arms, size=size)
    mean = means[np.arange(size), arm]
    binary = outcome_type == "binary"
    outcome = (rng.random(size) < mean).astype(float) if binary else rng.normal(mean, 0.4)
    features = np.column_stack([(place - 0.5) * 3.5, rng.normal(size=size)]).astype(np.float32)
    cell = ((place * [3, 6]).astype(int) @ [6, 1]).astype(np.int32)
    return Rows(np.arange(size), features, cell, arm, outcome, means if truth else None, arms=arms)


ARMS = ["none", "mail", "=call", "gift"]


def arms_frame(size=4000, **options):
    """A past trial of `ARMS`, with the true means in p0 to p3 and a cost for each unit."""
    rows = several_arms([0.0, 0.05, 0.1], size, **{"own": 0.25} | options)
    x, z, noise = np.round(rows.features.T.astype(float), 2)
    frame = pd.DataFrame({"id": [f"{n:06}" for n in range(size)], "x": x, "z": z})
    frame = frame.assign(t=np.array(ARMS)[rows.arm], y=rows.outcome)
    frame = frame.assign(postage=np.where(noise > 0, 0.02, 0.6))
    return frame.assign(**{f"p{arm}": means for arm, means in enumerate(rows.truth.T)})
