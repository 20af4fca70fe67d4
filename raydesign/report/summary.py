"""Tables and sentences that summarise a comparison."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from raydesign.report.comparison import METRIC_OF_GOAL, SETTINGS, Comparison, is_error
from raydesign.report.matching import Curve, paired_curves, saving_at, verdict

METHOD = ["design", "learner", *SETTINGS]
_SERIES = ["dataset", "goal", *METHOD]
_LEAST_TRIALS = 20  # With fewer, resampling gives intervals that are too narrow.


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """The mean of every metric, with its standard error and its number of trials."""
    bounded = results[~results.metric.isin(["ate_low", "ate_high"])]
    groups = bounded.groupby([*_SERIES, "metric", "size"], sort=False)
    summary = groups.agg(
        units=("units", "mean"),
        mean=("value", "mean"),
        se=("value", "sem"),
        trials=("value", "size"),
    )
    series = summary.groupby(level=[*_SERIES, "metric"], sort=False).ngroup()
    return (
        summary.assign(series=series)
        .reset_index()
        .sort_values(["series", "size"])
        .drop(columns="series")
        .reset_index(drop=True)
    )


def varied_settings(frame: pd.DataFrame) -> list[str]:
    return [name for name in SETTINGS if frame[name].nunique() > 1]


def label(row: Any, varied: list[str]) -> str:
    settings = ", ".join(f"{name.replace('_', ' ')} {row[name]}" for name in varied)
    learner = f" + {row['learner']}" if row.get("learner") else ""
    return f"{row['design']}{learner}" + (f" ({settings})" if settings else "")


@dataclass(frozen=True)
class Contrast:
    """One method against an RCT, on the trials that both finished at every size."""

    series: dict[str, Any]
    rival_learner: str
    source: str
    """Of the saving: "design", "learner" or "both"."""
    sizes: list[int]
    trials: int
    curves: list[Curve]


def contrasts(results: pd.DataFrame) -> Iterator[Contrast]:
    own = results[results.metric == results.goal.map(METRIC_OF_GOAL)]
    series = dict(iter(own.groupby(_SERIES, sort=False)))
    for key, rows in series.items():
        names = dict(zip(_SERIES, key, strict=True))
        plain = "difference" if names["goal"] == "ate" else "t"
        for learner in dict.fromkeys([names["learner"], plain]):
            rival = tuple((names | {"design": "rct", "learner": learner}).values())
            if rival == key or rival not in series:
                continue
            both = [rows, series[rival]]
            values = [each.pivot(index="trial", columns="size", values="value") for each in both]
            shared = values[0].dropna().index.intersection(values[1].dropna().index)
            units = [np.maximum(each.groupby("size").units.mean().to_numpy(), 1) for each in both]
            matrices = [each.loc[shared].to_numpy() for each in values]
            error = is_error(METRIC_OF_GOAL[names["goal"]])
            curves = paired_curves(matrices, units, error) if len(shared) >= _LEAST_TRIALS else []
            source = (
                "learner"
                if names["design"] == "rct"
                else "design"
                if learner == names["learner"]
                else "both"
            )
            yield Contrast(names, learner, source, list(values[0].columns), len(shared), curves)


def savings(found: list[Contrast]) -> pd.DataFrame:
    """For each size, how many times more units the RCT needs. `saving`, `low` and `high` are
    infinite or 0 where the answer lies above or below the RCT sizes that were run."""
    rows = []
    for contrast in found:
        for place, size in enumerate(contrast.sizes if contrast.curves else ()):
            ratio = saving_at(contrast.curves[0], contrast.curves[1], place)
            about = (size, contrast.source, contrast.rival_learner, contrast.trials)
            rows.append(
                (
                    *contrast.series.values(),
                    *about,
                    ratio.estimate,
                    ratio.low,
                    ratio.high,
                    ratio.text(),
                )
            )
    extra = ["size", "source", "rct_learner", "trials", "saving", "low", "high", "text"]
    return pd.DataFrame(rows, columns=[*_SERIES, *extra])


def headlines(found: list[Contrast], varied: list[str]) -> list[tuple[str, str, str]]:
    """The data set, the goal and a sentence, for each contrast."""
    sentences = []
    for contrast in found:
        series = contrast.series
        said = (
            verdict(*contrast.curves)
            if contrast.curves
            else f"needs {_LEAST_TRIALS} trials for a verdict"
        )
        rival = {
            "design": "Design alone: the RCT uses the same learner",
            "learner": f"Learner alone: the RCT uses {contrast.rival_learner}",
            "both": f"Design and learner together: the RCT uses {contrast.rival_learner}",
        }[contrast.source]
        trials = f"{contrast.trials:,} trial{'s' * (contrast.trials != 1)}"
        sentence = f"{label(series, varied)} {said}. {rival}; {trials}."
        sentences.append((series["dataset"], series["goal"], sentence))
    return sentences


def ate_quality(comparison: Comparison) -> pd.DataFrame:
    """Bias in standard deviations, and how often the intervals hold the true ATE."""
    results, references = comparison.results, comparison.references
    results = results[results.metric.str.startswith("ate_")]
    keys = [*_SERIES, "size"]
    if results.empty:
        return pd.DataFrame(columns=keys)
    wide = results.pivot(index=[*keys, "trial"], columns="metric", values="value")
    wide = wide.reindex(
        columns=["ate_estimate", "ate_low", "ate_high", "ate_anytime_miss", "ate_uncovered_share"]
    )
    shared = ["dataset", "latent_dim", "resolution", "trial"]
    truth = references[references.name == "true_ate"][[*shared, "value"]]
    wide = wide.reset_index().merge(truth, on=shared)
    wide["error"] = wide.ate_estimate - wide.value
    covered = (wide.ate_low <= wide.value) & (wide.value <= wide.ate_high)
    wide["covered"] = covered.astype(float).where(wide.ate_low.notna())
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


def with_error(mean: float, se: float) -> str:
    """The mean to the precision that its standard error allows."""
    if not se > 1e-9 * abs(mean):
        return f"{mean:.4g}"
    decimals = 1 - int(np.floor(np.log10(se)))
    if max(abs(mean), se) < 1e-4:
        exponent = int(np.floor(np.log10(max(abs(mean), se))))
        return f"({with_error(mean / 10.0**exponent, se / 10.0**exponent)})e{exponent}"
    return f"{mean:,.{max(decimals, 0)}f} ± {se:,.{max(decimals, 0)}f}"


def answer_table(
    summary: pd.DataFrame, saved: pd.DataFrame, goal: str, varied: list[str]
) -> pd.DataFrame:
    """For one data set and goal, as text."""
    rows = summary[(summary.goal == goal) & (summary.metric == METRIC_OF_GOAL[goal])]
    table = pd.DataFrame(
        {
            "Design + learner": [label(row, varied) for row in rows.to_dict("records")],
            "Units": [f"{units:,.0f}" for units in rows.units],
            "Trials": [f"{trials:,}" for trials in rows.trials],
            "Mean ± s.e.": list(map(with_error, rows["mean"], rows.se)),
        }
    )
    keys = [*_SERIES, "size"]
    for source, title in (
        ("design", "Design saves"),
        ("learner", "Learner saves"),
        ("both", "Together"),
    ):
        if len(found := saved[(saved.source == source) & (saved.goal == goal)]):
            table[title] = rows[keys].merge(found, on=keys, how="left").text.fillna("").to_numpy()
    return table


@dataclass(frozen=True)
class Findings:
    """Worked out once, for the terminal, the page and Python alike."""

    comparison: Comparison
    summary: pd.DataFrame
    savings: pd.DataFrame
    headlines: list[tuple[str, str, str]]
    varied: list[str]

    @staticmethod
    def of(comparison: Comparison) -> "Findings":
        results = comparison.results
        found, varied = list(contrasts(results)), varied_settings(results)
        return Findings(
            comparison, summarise(results), savings(found), headlines(found, varied), varied
        )

    def questions(self) -> list[tuple[str, str]]:
        """Each data set and goal that has results."""
        summary = self.summary[self.summary.metric == self.summary.goal.map(METRIC_OF_GOAL)]
        return list(dict.fromkeys(zip(summary.dataset, summary.goal, strict=True)))

    def sentences(self, dataset: str, goal: str) -> list[str]:
        return [sentence for *question, sentence in self.headlines if question == [dataset, goal]]

    def table(self, dataset: str, goal: str) -> pd.DataFrame:
        summary, saved = (frame[frame.dataset == dataset] for frame in (self.summary, self.savings))
        return answer_table(summary, saved, goal, self.varied)
