"""Tables and sentences that summarise a comparison."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from raydesign.findings.comparison import SERIES, SETTINGS, Comparison
from raydesign.findings.contrasts import Contrast, contrasts
from raydesign.findings.summary import summarise
from raydesign.report.numbers import with_error
from raydesign.report.verdicts import caveats, cell_text, sentence

SAVINGS_COLUMNS = ["size", "source", "rct_learner", "trials", "saving", "low", "high"]
SAVINGS_COLUMNS += ["text", "clear", "verdict"]
_SOURCES = {"design": "Design saves", "learner": "Learner saves", "both": "Together"}
_SOURCES |= {"proxy": "Proxy saves"}
_ONE_SIDE_FAILED = "There is no verdict, since one side of each comparison gave no result."
_MEANS_AS_TRUTH = (
    "Regret is measured against the trial's own means, so the intervals leave out their sampling"
    " error. It spreads the arms apart, which flatters an adaptive design."
)


def label(row: Any, varied: list[str], space: str = " ") -> str:
    settings = ", ".join(f"{name.replace('_', ' ')} {row[name]}" for name in varied)
    method = f"{row['design']} + {row['learner']}" if row.get("learner") else str(row["design"])
    return f"{method}{space}({settings})" if settings else method


def savings(found: list[Contrast]) -> pd.DataFrame:
    rows = []
    for each in found:
        for size, saving in zip(each.sizes, each.savings, strict=False):
            ratio, contest = saving.ratio, (each.source, each.rival_learners[saving.rival])
            figures = (ratio.estimate, ratio.low, ratio.high) if ratio else (np.nan,) * 3
            told = str(cell_text(saving)), saving.verdict == "saving", saving.verdict
            rows.append((*each.series.values(), size, *contest, each.trials, *figures, *told))
    return pd.DataFrame(rows, columns=[*SERIES, *SAVINGS_COLUMNS]).astype({"clear": bool})


@dataclass(frozen=True)
class Findings:
    """Worked out once, for the terminal, the page and Python alike."""

    comparison: Comparison
    summary: pd.DataFrame
    savings: pd.DataFrame
    contrasts: list[Contrast]
    varied: list[str]

    @staticmethod
    def of(comparison: Comparison) -> "Findings":
        results, found = comparison.results, contrasts(comparison)
        varied = [name for name in SETTINGS if results[name].nunique() > 1]
        return Findings(comparison, summarise(results), savings(found), found, varied)

    def questions(self) -> list[tuple[str, str]]:
        """Each data set and goal that has results."""
        summary = self.comparison.on_own_metric(self.summary)
        return list(dict.fromkeys(zip(summary.dataset, summary.goal, strict=True)))

    def contrasts_of(self, dataset: str, goal: str) -> list[Contrast]:
        series = ((each, each.series) for each in self.contrasts)
        return [each for each, s in series if (s["dataset"], s["goal"]) == (dataset, goal)]

    def sentences(self, dataset: str, goal: str) -> list[str]:
        largest_rct = self.comparison.datasets[dataset].largest_rct
        if not self.contrasts_of(dataset, goal) and len(failures := self._failures(dataset, goal)):
            asked = {*failures.design, *self.summary_of(dataset, goal).design}
            return [_ONE_SIDE_FAILED] if "rct" in asked else []
        return [
            sentence(each, label(each.series, self.varied), largest_rct)
            for each in self.contrasts_of(dataset, goal)
        ]

    def warnings(self, dataset: str, goal: str) -> list[str]:
        """What a reader must know before acting on the sentences."""
        facts = self.comparison.datasets[dataset]
        taken = [_MEANS_AS_TRUTH] if facts.evaluation == "whole" else []
        failures = self._failures(dataset, goal)
        failed = set(failures.learner[failures.design == "rct"])
        return [*facts.doubts, *taken, *caveats(self.contrasts_of(dataset, goal), failed)]

    def _failures(self, dataset: str, goal: str) -> pd.DataFrame:
        failures = self.comparison.failures
        return failures[(failures.dataset == dataset) & (failures.goal == goal)]

    def summary_of(self, dataset: str, goal: str) -> pd.DataFrame:
        summary = self.comparison.on_own_metric(self.summary)
        return summary[(summary.dataset == dataset) & (summary.goal == goal)]

    def table(self, dataset: str, goal: str, space: str = " ") -> pd.DataFrame:
        """`summary_of`, further metrics and savings, as text. `space` goes on each side of a ±."""
        rows, keys = self.summary_of(dataset, goal), [*SERIES, "size"]
        columns = {
            "Design + learner": [label(row, self.varied) for row in rows.to_dict("records")],
            "People": [f"{units:,.0f}" for units in rows.units],
            "Trials": [f"{trials:,}" for trials in rows.trials],
            "Mean ± s.e.": [with_error(row.mean, row.se, space) for row in rows.itertuples()],
        }
        for metric in self.comparison.own_metrics:
            found = rows[keys].merge(self.summary[self.summary.metric == metric], "left", keys)
            columns[metric] = [
                "" if np.isnan(row.mean) else with_error(row.mean, row.se, space)
                for row in found.itertuples()
            ]
        saved = self.savings[(self.savings.dataset == dataset) & (self.savings.goal == goal)]
        for source, title in _SOURCES.items():
            if len(found := saved[saved.source == source]):
                columns[title] = list(rows[keys].merge(found, on=keys, how="left").text.fillna(""))
        return pd.DataFrame(columns)
