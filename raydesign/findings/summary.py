"""Means, bias and coverage over the trials of a comparison."""

import pandas as pd

from raydesign.findings.comparison import SERIES, Comparison

_ATE_METRICS = ("estimate", "low", "high", "miss", "anytime_miss", "uncovered_share")


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """The mean of every metric, with its standard error and its number of trials."""
    bounded = results[~results.metric.str.startswith(("ate_low", "ate_high"))]
    groups = bounded.groupby([*SERIES, "metric", "size"], sort=False)
    summary = groups.agg(
        units=("units", "mean"),
        mean=("value", "mean"),
        se=("value", "sem"),
        trials=("value", "size"),
    )
    series = summary.groupby(level=[*SERIES, "metric"], sort=False).ngroup()
    return (
        summary.assign(series=series)
        .reset_index()
        .sort_values(["series", "size"])
        .drop(columns="series")
        .reset_index(drop=True)
    )


def ate_quality(comparison: Comparison) -> pd.DataFrame:
    """Bias in standard deviations, and how often the intervals hold the true ATE. With several
    treatments, the bias is that of their mean, and all intervals must hold."""
    results, references = comparison.results, comparison.references
    results = results[results.metric.str.startswith("ate_")]
    keys = [*SERIES, "size"]
    if results.empty:
        return pd.DataFrame(columns=keys)
    wide = results.pivot(index=[*keys, "trial"], columns="metric", values="value")
    wide = wide.reindex(columns=[f"ate_{name}" for name in _ATE_METRICS])
    shared = ["dataset", "latent_dim", "resolution", "trial"]
    truth = references[references.name == "true_ate"][[*shared, "value"]]
    wide = wide.reset_index().merge(truth, on=shared)
    wide["error"] = wide.ate_estimate - wide.value
    covered = (wide.ate_low <= wide.value) & (wide.value <= wide.ate_high)
    wide["covered"] = covered.astype(float).where(wide.ate_low.notna(), 1 - wide.ate_miss)
    groups = wide.groupby(keys, sort=False)
    return pd.DataFrame(
        {
            "trials": groups.size(),
            "bias": groups.error.mean() / groups.error.std(),
            "bias_se": groups.size() ** -0.5,
            "coverage": groups.covered.mean(),
            "coverage_se": groups.covered.sem(),
            "anytime_miss": groups.ate_anytime_miss.mean(),
            "anytime_miss_se": groups.ate_anytime_miss.sem(),
            "uncovered_share": groups.ate_uncovered_share.mean(),
        }
    ).reset_index()


def failure_counts(failures: pd.DataFrame) -> pd.DataFrame:
    keys = ["dataset", "kind", "design", "learner", "message"]
    return failures.groupby(keys, sort=False).trial.nunique().rename("trials").reset_index()
