"""Small finished trials."""

import numpy as np
import pandas as pd

ROLES = {"treatment": "arm", "outcome": "y"}


def trial(size=3000, seed=0, arms=2):
    """The first treatment helps the old by 2, and a second helps the north by 2."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": [f"p{n}" for n in range(size)], "age": rng.integers(18, 80, size)})
    frame["region"] = rng.choice(["North", "South", "East"], size)
    frame["arm"] = rng.integers(arms, size=size)
    gains = (frame.arm == 1) & (frame.age > 50) | (frame.arm == 2) & (frame.region == "North")
    return frame.assign(y=rng.normal(frame.age / 20 + 2 * gains))


def by_rule(rule, frame):
    """As a reader would follow it. Labels match whatever their case and the spaces around them."""
    arms = np.zeros(len(frame), dtype=int)
    for branch in rule.branches:
        arms[np.all([arms >= 0, *(meets(each, frame) for each in branch.when)], 0)] = branch.treat
    return arms


def meets(condition, frame):
    column, value, test = frame[condition.column], condition.value, condition.test
    if value is None:
        return column.isna() == (test == "is blank")
    if test in ("<=", ">"):
        column = column.dt.floor("D") if isinstance(value, str) else column
        met = column <= value if test == "<=" else column > value
    elif pd.api.types.is_float_dtype(column):
        met = np.isclose(column, float(value)) == (test == "is")
    else:
        met = (column.astype(str).str.strip().str.lower() == value.lower()) == (test == "is")
    return np.where(column.isna(), condition.or_blank, met)
