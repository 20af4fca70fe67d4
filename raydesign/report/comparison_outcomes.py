"""What a comparison says of further outcomes. Its verdicts on savings are worded elsewhere."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from raydesign.findings.comparison import METHOD
from raydesign.findings.further import PROXY_VERDICTS, TRUST, proxy_metric
from raydesign.report.answers import Findings, label
from raydesign.report.numbers import percent, with_error


class CaptionedTable(NamedTuple):
    title: str
    caption: str
    table: pd.DataFrame


def tables_of(findings: Findings, dataset: str, goal: str) -> Iterator[CaptionedTable]:
    further = findings.comparison.further_of(dataset)
    if further.proxy and (runs := _runs(findings, dataset, goal, TRUST)):
        yield _trust_table(runs, further.proxy, findings.comparison.datasets[dataset].outcome)


class _Run(NamedTuple):
    """The summary of one method at one size."""

    series: dict[str, Any]
    name: str
    size: int
    rows: pd.DataFrame
    """By metric."""

    def mean(self, metric: str) -> float:
        return float(self.rows["mean"].get(metric, float("nan")))

    def share(self, metric: str) -> str:
        row = self.rows.loc[metric]
        se = (row["mean"] * (1 - row["mean"]) / row.trials) ** 0.5
        return percent(row["mean"], se).replace(" ", "\N{NO-BREAK SPACE}")

    def figure(self, metric: str) -> str:
        if metric not in self.rows.index:
            return "?"
        return with_error(self.mean(metric), self.rows.se[metric], "\N{NO-BREAK SPACE}")

    def opening(self, metric: str) -> dict[str, str]:
        trials = f"{self.rows.trials[metric]:,}"
        return {"Method": self.name, "People": f"{self.size:,}", "Trials": trials}


def _runs(findings: Findings, dataset: str, goal: str, metric: str) -> list[_Run]:
    """Those that measured it."""
    summary, found = findings.summary, []
    summary = summary[(summary.dataset == dataset) & (summary.goal == goal)]
    for (*key, size), rows in summary.groupby([*METHOD, "size"], sort=False):
        if (rows.metric == metric).any():
            series = dict(zip(METHOD, key, strict=True))
            found.append(
                _Run(series, label(series, findings.varied), size, rows.set_index("metric"))
            )
    return found


def _trust_table(runs: list[_Run], proxy: str, outcome: str) -> CaptionedTable:
    found = [each for each in PROXY_VERDICTS if any(run.mean(proxy_metric(each)) for run in runs)]
    rows = [
        run.opening(TRUST)
        | {"Mean trust": run.figure(TRUST)}
        | {each.capitalize(): run.share(proxy_metric(each)) for each in found}
        for run in runs
    ]
    meanings = "; ".join(f"“{each}”, {_MEANINGS[each].format(outcome)}" for each in found)
    caption = (
        f"What each replay found of {proxy} from its own people, once all outcomes were in. Trust"
        " is its weight in the predictions, from 0 to 1. The rest are shares of replays:"
        f" {meanings}. Each ± is one standard error."
    )
    return CaptionedTable(f"Trust in the proxy {proxy}", caption, pd.DataFrame(rows))


_MEANINGS = {
    "agrees": "its effects go with those on {}",
    "disagrees": "its effects do not account for those on {}",
    "unrelated": "it is not shown to predict {}",
    "unmoved": "no treatment is shown to move it",
    "untested": "too few people had both outcomes, or one did not vary",
}


def trust_in_brief(findings: Findings, series: Mapping[str, Any], size: int) -> tuple[str, str]:
    """The mean trust, and the commonest verdict with its share."""
    for run in _runs(findings, series["dataset"], series["goal"], TRUST):
        if run.size == size and run.series.items() <= series.items():
            usual = max(PROXY_VERDICTS, key=lambda each: run.mean(proxy_metric(each)))
            return f"{run.mean(TRUST):.2f}", f"{usual}, {percent(run.mean(proxy_metric(usual)))}"
    return "", ""


def on_lateness(findings: Findings, dataset: str) -> str:
    comparison = findings.comparison
    if not (late := comparison.late):
        return ""
    outcome, batches = comparison.datasets[dataset].outcome, f"{late:,} batch{'es' * (late > 1)}"
    return f"Designs saw {outcome} {batches} late. The final analysis had all of it."
