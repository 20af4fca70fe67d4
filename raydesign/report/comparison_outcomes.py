"""What a comparison says of further outcomes. Its verdicts on savings are worded elsewhere."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from raydesign.core.guardrails import HOLDS
from raydesign.findings.comparison import METHOD, DatasetFacts
from raydesign.findings.outcome_metrics import (
    BARRED,
    GUARDRAIL_VERDICTS,
    POWER,
    PROXY_VERDICTS,
    TRUST,
    WIDTH,
    WITHOUT_PROXY,
    arm_metric,
    proxy_metric,
)
from raydesign.report.answers import Findings, label
from raydesign.report.comparison_units import size_title
from raydesign.report.numbers import number, percent, with_error
from raydesign.report.passages import Passage, in_words

_MOST_ROWS = 6
_MEANINGS = {
    "agrees": "its effects go with those on {}",
    "disagrees": "its effects do not account for those on {}",
    "unrelated": "it is not shown to predict {}",
    "unmoved": "no treatment is shown to move it",
    "untested": "too few people had both outcomes, or one did not vary",
}
_ON_POLICIES = (
    "Every policy, the rival's too, is kept from the arms or people that the same analysis of its"
    " own sample rules out."
)
_ON_RIVALS = (
    "How many times as much money a balanced trial needs, and the square-root allocation, which"
    " gives each arm people in proportion to one over the root of its cost. A method's own verdict"
    " is against the stronger of the two."
)
_ON_THE_FIXED_DESIGN = (
    "The fixed design must meet the same guardrails, and tests them once, at its end."
)


class CaptionedTable(NamedTuple):
    title: str
    caption: str
    table: pd.DataFrame


def tables_of(findings: Findings, dataset: str, goal: str) -> Iterator[CaptionedTable]:
    further = findings.comparison.further_of(dataset)
    if len(rivals := findings.rivals_table(dataset, goal)):
        yield CaptionedTable("Savings over each rival", _ON_RIVALS, rivals)
    if further.proxy and (runs := _runs(findings, dataset, goal, TRUST)):
        yield _trust_table(runs, further.proxy, findings.comparison.datasets[dataset])
    tables = [_guardrail_table(findings, dataset, goal, name) for name in further.guardrails]
    tables += [_secondary_table(findings, dataset, goal, name) for name in further.secondary]
    yield from (each for each in tables if len(each.table))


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

    def opening(self, metric: str, facts: DatasetFacts) -> dict[str, str]:
        size = {size_title(facts.enrolment or facts.evaluation == "whole"): f"{self.size:,}"}
        return {"Method": self.name, **size, "Trials": f"{self.rows.trials[metric]:,}"}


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


def _trust_table(runs: list[_Run], proxy: str, facts: DatasetFacts) -> CaptionedTable:
    found = [each for each in PROXY_VERDICTS if any(run.mean(proxy_metric(each)) for run in runs)]
    rows = [
        run.opening(TRUST, facts)
        | {"Mean trust": run.figure(TRUST)}
        | {each.capitalize(): run.share(proxy_metric(each)) for each in found}
        for run in runs
    ]
    meanings = "; ".join(f"“{each}”, {_MEANINGS[each].format(facts.outcome)}" for each in found)
    caption = (
        f"What each replay found of {proxy} from its own people, once all outcomes were in. Trust"
        " is its weight in the predictions, from 0 to 1. The rest are shares of replays:"
        f" {meanings}. Each ± is one standard error."
    )
    return CaptionedTable(f"Trust in the proxy {proxy}", caption, pd.DataFrame(rows))


def _of_arms(
    findings: Findings, dataset: str, goal: str, kind: str, name: str
) -> Iterator[tuple[_Run, str]]:
    """Each run that measured this outcome, with each treatment. A run is named by its design."""
    arms = findings.comparison.datasets[dataset].arm_labels[1:]
    for run in _runs(findings, dataset, goal, arm_metric(kind, name, arms[0])):
        named = run._replace(name=label(run.series | {"learner": ""}, findings.varied))
        denied = run.series["learner"].endswith(WITHOUT_PROXY)
        yield from ((named, arm) for arm in arms if not denied)


def _margin(margin: float) -> str:
    return f"may {'rise' if margin > 0 else 'fall'} by at most {abs(margin):g}"


def _past(arms: Sequence[str], effects: Sequence[Sequence[float]]) -> str:
    each = []
    for arm, (estimate, low, high) in zip(arms[1:], effects, strict=True):
        ends = "no interval" if math.isnan(low) else f"{number(low)} to {number(high)}"
        each.append(f"{number(estimate, '+')} ({ends}) under “{arm}”")
    return f"In the past trial its effect was {in_words(each)}, with 95% intervals."


def _on_fairness(findings: Findings, dataset: str, goal: str) -> str:
    comparison = findings.comparison
    if comparison.datasets[dataset].evaluation == "whole":
        return _ON_THE_FIXED_DESIGN if comparison.effect else ""
    return _ON_POLICIES if comparison.metrics[goal].uses_cost else ""


def _guardrail_table(findings: Findings, dataset: str, goal: str, name: str) -> CaptionedTable:
    comparison, rows = findings.comparison, []
    further, facts = comparison.further_of(dataset), comparison.datasets[dataset]
    restricts = comparison.metrics[goal].uses_cost
    for run, arm in _of_arms(findings, dataset, goal, HOLDS, name):
        row = run.opening(arm_metric(HOLDS, name, arm), facts) | {"Arm": arm}
        row |= {v.capitalize(): run.share(arm_metric(v, name, arm)) for v in GUARDRAIL_VERDICTS}
        if restricts and not math.isnan(barred := run.mean(f"{BARRED}:{arm}")):
            row["People barred"] = percent(barred)
        rows.append(row)
    said = [
        f"It {_margin(further.guardrails[name])}.",
        _past(facts.arm_labels, further.effects[name]),
        "The shares of replays with each verdict, ± one standard error.",
        _on_fairness(findings, dataset, goal),
    ]
    return CaptionedTable(f"The guardrail {name}", " ".join(filter(None, said)), pd.DataFrame(rows))


def _secondary_table(findings: Findings, dataset: str, goal: str, name: str) -> CaptionedTable:
    facts = findings.comparison.datasets[dataset]
    rows = [
        run.opening(arm_metric(POWER, name, arm), facts)
        | {"Arm": arm, "Interval's width": run.figure(arm_metric(WIDTH, name, arm))}
        | {"Power": run.share(arm_metric(POWER, name, arm))}
        for run, arm in _of_arms(findings, dataset, goal, POWER, name)
    ]
    caption = (
        f"{_past(facts.arm_labels, findings.comparison.further_of(dataset).effects[name])} Power is"
        " the share of replays whose interval left out 0. Those intervals allow for the other arms,"
        " the secondary outcomes and any proxy. Each ± is one standard error."
    )
    return CaptionedTable(f"The secondary outcome {name}", caption, pd.DataFrame(rows))


def outcomes_in_brief(findings: Findings, series: Mapping[str, Any]) -> list[Passage]:
    """Of one design, at the largest size. It goes on to say how late the primary outcome was."""
    dataset, goal = series["dataset"], series["goal"]
    further = findings.comparison.further_of(dataset)

    def passage(kinds: Sequence[str], names: Iterable[str], what: str, *more: str) -> Passage:
        each = [
            (run, name, arm)
            for name in names
            for run, arm in _of_arms(findings, dataset, goal, kinds[0], name)
            if all(series[key] == value for key, value in run.series.items() if key != "learner")
        ]
        if not (each := [one for one in each if one[0].size == each[-1][0].size]):
            return Passage("")
        rows = [("Outcome", "Arm", *map(str.capitalize, kinds))]
        for run, name, arm in each[:_MOST_ROWS]:
            means = ((kind, run.mean(arm_metric(kind, name, arm))) for kind in kinds)
            rows.append((name, arm, *(number(x) if k == WIDTH else percent(x) for k, x in means)))
        opening = f"{what}, for the design {run.name} with a budget of {run.size:,}."
        rest = "The report has more rows." if len(each) > _MOST_ROWS else ""
        return Passage(" ".join(filter(None, [opening, *more, rest])), rows)

    fair = _on_fairness(findings, dataset, goal)
    found = (
        passage(GUARDRAIL_VERDICTS, further.guardrails, "Guardrails' verdicts", fair),
        passage((POWER, WIDTH), further.secondary, "Secondary outcomes' intervals"),
        Passage(on_lateness(findings, dataset)),
    )
    return [each for each in found if each.text]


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
