"""Repeat a measurement, and sum it up."""

import pandas as pd
from threadpoolctl import threadpool_limits


def repeated(measure, case, trials):
    """A row for each trial."""
    with threadpool_limits(1):
        return pd.DataFrame([measure(case, trial) for trial in range(trials)], dtype=float)


def summary(rows):
    """Each column's mean and its standard error, times 100."""
    return {
        name: f"{100 * each.mean():.1f} ± {100 * each.sem():.1f}" for name, each in rows.items()
    }
