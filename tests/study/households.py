import numpy as np
import pandas as pd


def households(count, first=0):
    """Of one to four people, in five sites. Ids have leading zeros."""
    rng = np.random.default_rng(first)
    home = first + np.repeat(np.arange(count), rng.integers(1, 5, count))
    frame = pd.DataFrame({"id": [f"{4 * first + row:06}" for row in range(len(home))]})
    frame = frame.assign(household=[f"H{each}" for each in home], site=home % 5)
    x, z = rng.normal(size=(2, len(home))).round(3)
    return frame.assign(x=x, z=z, price=rng.uniform(0.5, 1, len(home)).round(2))


def outcomes_for(batch):
    rng = np.random.default_rng(len(batch))
    return batch[["id"]].assign(outcome=rng.random(len(batch)) < 0.3 + 0.2 * (batch.arm > 0))


PEOPLE, LATER = households(240), households(60, first=1000)
KINDS = {
    "plain": {},
    "strata": {"strata": ["site"], "arms": ["none", "mail", "call"]},
    "clusters": {"unit": "household", "strata": ["site"]},
    "money": {"enrol_costs": [0.5, "price"], "design": "auto"},
    "thompson": {"design": "thompson"},
}
