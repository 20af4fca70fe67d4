"""Tables and sentences that summarise a comparison."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from raydesign.findings.comparison import RIVALS, SERIES, SETTINGS, SPENT, Comparison
from raydesign.findings.contrasts import EACH_RIVAL, Contrast, contrasts
from raydesign.findings.summary import summarise
from raydesign.report.comparison_units import RIVAL_COLUMNS
from raydesign.report.numbers import number, with_error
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


def savings_table(rows: Iterable[list[Any]], comparison: Comparison) -> pd.DataFrame:
    """Each row ends in its rival's design and the people enrolled. The table has those only if
    some budget is in money."""
    columns = [*SERIES, *SAVINGS_COLUMNS]
    table = pd.DataFrame(rows, columns=[*columns, "rival_design", "units"]).astype({"clear": bool})
    unit = {k: "money" if each.enrolment else "people" for k, each in comparison.datasets.items()}
    if "money" not in unit.values():
        return table[columns]
    return table.assign(measured_in=table.dataset.map(unit))


def _savings(found: list[Contrast], summary: pd.DataFrame) -> list[list[Any]]:
    rows, people = [], summary.set_index([*SERIES, "size"]).units.to_dict()
    for each in found:
        for size, saving in zip(each.sizes, each.savings, strict=False):
            ratio, contest = saving.ratio, (each.source, each.rival_learners[saving.rival])
            figures = (ratio.estimate, ratio.low, ratio.high) if ratio else (np.nan,) * 3
            told = str(cell_text(saving)), saving.verdict == "saving", saving.verdict
            key = (*each.series.values(), size)
            last = each.design_of(saving.rival), people[key]
            rows.append([*key, *contest, each.trials, *figures, *told, *last])
    return rows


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
        summary = summarise(results)
        savings = savings_table(_savings(found, comparison.on_own_metric(summary)), comparison)
        return Findings(comparison, summary, savings, found, varied)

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
            return [_ONE_SIDE_FAILED] if asked & set(RIVALS) else []
        return [
            sentence(each, label(each.series, self.varied), largest_rct)
            for each in self.contrasts_of(dataset, goal)
            if each.source not in EACH_RIVAL.values()  # Those have a table.
        ]

    def warnings(self, dataset: str, goal: str) -> list[str]:
        """What a reader must know before acting on the sentences."""
        facts = self.comparison.datasets[dataset]
        taken = [_MEANS_AS_TRUTH] if facts.evaluation == "whole" else []
        failures = self._failures(dataset, goal)
        failed = set(failures.learner[failures.design.isin(RIVALS)])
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
        columns = {"Design + learner": [label(row, self.varied) for row in rows.to_dict("records")]}
        if self.comparison.datasets[dataset].enrolment:
            spent = rows[keys].merge(self.summary[self.summary.metric == SPENT], "left", keys)
            columns["Budget"] = [f"{size:,}" for size in rows["size"]]
            columns["Spent"] = list(map(number, spent["mean"]))
        columns |= {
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

    def rivals_table(self, dataset: str, goal: str) -> pd.DataFrame:
        """It is empty unless the budget is in money."""
        saved, rows = self.savings, dict[tuple[Any, ...], dict[str, str]]()
        saved = saved[(saved.dataset == dataset) & (saved.goal == goal)]
        for row in saved.to_dict("records"):
            source, _, shuffled = row["source"].partition(", ")
            if source in EACH_RIVAL.values():
                method = ", ".join(filter(None, [label(row, self.varied), shuffled]))
                opening = {"Method": method, "Budget": f"{row['size']:,}"}
                own = rows.setdefault((method, row["size"]), opening)
                own["People"] = f"{row['units']:,.0f}"
                own[RIVAL_COLUMNS[row["rival_design"]]] = row["text"]
        return pd.DataFrame(rows.values()).fillna("")


def against_each(findings: Findings, method: Contrast) -> dict[str, Contrast]:
    """With a budget in money, a method's contrast with each rival design that was run."""
    own = {each.source: each for each in findings.contrasts if each.series == method.series}
    found = {design: own[source] for design, source in EACH_RIVAL.items() if source in own}
    return found or {method.rival_designs[0]: method}
