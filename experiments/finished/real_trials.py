"""The public trials that `analyze` is checked on, from the folder that RAYDESIGN_DATA names."""

import os
from pathlib import Path

import pandas as pd

_HILLSTROM = ["recency", "history", "mens", "womens", "zip_code", "newbie", "channel"]
_OTHER_OUTCOMES = ["attempted", "awarded", "received"]
_OWN_COLUMNS = {
    "hillstrom": ("segment", "No E-Mail", "visit", _HILLSTROM),
    "voting": ("messages", "Control", "primary2006", None),
    "starbucks_training": ("Promotion", "No", "purchase", [f"V{n}" for n in range(1, 8)]),
}


def names():
    folder = Path(os.environ["RAYDESIGN_DATA"])
    files = [*sorted(folder.glob("trials/*.csv.gz")), *sorted(folder.glob("more/*-clustered*"))]
    found = [file.relative_to(folder).as_posix().removesuffix(".csv.gz") for file in files]
    return [*_OWN_COLUMNS, *found, "more/effort"]


def trial(name):
    """With the columns arm and outcome, and the keywords that `analyze` needs for it."""
    frame = pd.read_csv(
        Path(os.environ["RAYDESIGN_DATA"], f"{name}.csv.gz"),
        keep_default_na=False,
        na_values=["", "NA"],
    )
    arm, control, outcome, features = _OWN_COLUMNS.get(name, ("arm", "control", "outcome", None))
    frame = frame.rename(columns={arm: "arm", outcome: "outcome"})
    roles = ["arm", "outcome", "stratum", "cluster", *_OTHER_OUTCOMES]
    keys = {
        "treatment": "arm",
        "outcome": "outcome",
        "arms": [control, *sorted(set(frame.arm) - {control})],
        "features": features or [column for column in frame if column not in roles],
        "strata": "stratum" if "stratum" in frame else None,
        "unit": "cluster" if "cluster" in frame else None,
    }
    return frame, keys
