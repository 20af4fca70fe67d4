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


def varied_settings(frame: pd.DataFrame) -> list[str]:
    return [name for name in SETTINGS if frame[name].nunique() > 1]


def label(row: Any, varied: list[str]) -> str:
    settings = ", ".join(f"{name.replace('_', ' ')} {row[name]}" for name in varied)
    learner = f" + {row['learner']}" if row.get("learner") else ""
    return f"{row['design']}{learner}" + (f" ({settings})" if settings else "")


def savings(found: list[Contrast]) -> pd.DataFrame:
    rows = []
    for contrast in found:
        for size, saving in zip(contrast.sizes, contrast.savings, strict=False):
            ratio = saving.ratio
            rows.append(
                (
                    *contrast.series.values(),
                    *(
                        size,
                        contrast.source,
                        contrast.rival_learners[saving.rival],
                        contrast.trials,
                    ),
                    *((ratio.estimate, ratio.low, ratio.high) if ratio else [np.nan] * 3),
                    *(cell_text(saving), saving.verdict == "saving", saving.verdict),
                )
            )
    about = ["size", "source", "rct_learner", "trials"]
    columns = [*SERIES, *about, "saving", "low", "high", "text", "clear", "verdict"]
    return pd.DataFrame(rows, columns=columns).astype({"clear": bool})


def answer_table(
    summary: pd.DataFrame, saved: pd.DataFrame, goal: str, varied: list[str]
) -> pd.DataFrame:
    """For one data set and goal, as text."""
    rows = summary[summary.goal == goal]
    table = pd.DataFrame(
        {
            "Design + learner": [label(row, varied) for row in rows.to_dict("records")],
            "People": [f"{units:,.0f}" for units in rows.units],
            "Trials": [f"{trials:,}" for trials in rows.trials],
            "Mean ± s.e.": list(map(with_error, rows["mean"], rows.se)),
        }
    )
    keys = [*SERIES, "size"]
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
    contrasts: list[Contrast]
    varied: list[str]

    @staticmethod
    def of(comparison: Comparison) -> "Findings":
        results = comparison.results
        found, varied = contrasts(comparison), varied_settings(results)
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
        return [
            sentence(each, label(each.series, self.varied), largest_rct)
            for each in self.contrasts_of(dataset, goal)
        ]

    def warnings(self, dataset: str, goal: str) -> list[str]:
        """What a reader must know before acting on the sentences."""
        doubts = self.comparison.datasets[dataset].doubts
        return [*doubts, *caveats(self.contrasts_of(dataset, goal))]

    def table(self, dataset: str, goal: str) -> pd.DataFrame:
        summary, saved = (frame[frame.dataset == dataset] for frame in (self.summary, self.savings))
        return answer_table(self.comparison.on_own_metric(summary), saved, goal, self.varied)
