"""The parameters of generators, designs and learners, as columns of a comparison's tables."""

from collections import Counter
from typing import Any

import pandas as pd

from raydesign.findings.comparison import SERIES, Comparison

_OF_ANY_TABLE = {
    *(*SERIES, "size", "trial", "metric", "value", "units", "mean", "se", "trials"),
    *("source", "rct_learner", "saving", "low", "high", "text", "clear", "verdict"),
    *("bias", "bias_se", "coverage", "coverage_se", "anytime_miss", "anytime_miss_se"),
    *("uncovered_share", "kind", "message", "rival_design", "measured_in"),
}


def with_parameters(frame: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    """A column is called after its parameter or, if that name is taken, as in `design_size`."""
    parameters = comparison.parameters
    keys = {
        owner: dict.fromkeys(key for each in named.values() for key in each)
        for owner, named in parameters.items()
    }
    uses = Counter([*_OF_ANY_TABLE, *(key for each in keys.values() for key in each)])
    columns = {}
    for owner, named in parameters.items():
        for key in keys[owner]:
            values = _of_one_type({name: each[key] for name, each in named.items() if key in each})
            columns[key if uses[key] == 1 else f"{owner}_{key}"] = frame[owner].map(values)
    return frame.join(pd.DataFrame(columns)) if columns else frame


def _of_one_type(values: dict[str, Any]) -> dict[str, Any]:
    """Parquet holds no mixed column, so one becomes text."""
    kinds = set(map(type, values.values()))
    if kinds <= {int, float} or kinds == {bool}:
        return values
    return {name: str(value) for name, value in values.items()}
