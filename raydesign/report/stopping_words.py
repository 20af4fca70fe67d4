"""The replays of a stopping rule: people used, and decisions right."""

from dataclasses import dataclass

import pandas as pd

from raydesign.findings.comparison import SERIES, Comparison
from raydesign.findings.stopping import Rate, RuleSaving, rule_savings
from raydesign.findings.summary import summarise
from raydesign.inference.savings import LEAST_TRIALS
from raydesign.report.answers import SAVINGS_COLUMNS, Findings
from raydesign.report.comparison_brief import brief
from raydesign.report.comparison_outcomes import outcomes_in_brief, trust_in_brief
from raydesign.report.numbers import percent
from raydesign.report.own_effect import effect_in_brief
from raydesign.report.passages import Passage
from raydesign.spec.stopping import BEST


def findings_of(comparison: Comparison) -> Findings:
    return StoppingFindings.of(comparison) if comparison.effect else Findings.of(comparison)


def opening_of(findings: Findings) -> list[Passage]:
    return findings.brief() if isinstance(findings, StoppingFindings) else brief(findings)


def _times(each: RuleSaving) -> str:
    ends = f" ({each.low:.2f} to {each.high:.2f})" if each.trials >= LEAST_TRIALS else ""
    return f"{each.saving:.2f}×{ends}"


def _rate(rate: Rate) -> str:
    return percent(rate.share, rate.se)


def _verdict_words(each: RuleSaving) -> str:
    return "this data cannot tell" if each.verdict == "cannot tell" else f"a {each.verdict}"


def _effect_name(each: RuleSaving) -> str:
    return "none" if each.shuffled else "the trial's"


def _row(each: RuleSaving) -> list[object]:
    source = "stopping, arms shuffled" if each.shuffled else "stopping"
    source = "proxy" if each.of_proxy else source
    about = [*each.series.values(), each.size, source, "auto", each.trials]
    told = [f"{each.verdict}: {_times(each)}", each.verdict == "saving", each.verdict]
    return [*about, each.saving, each.low, each.high, *told]


@dataclass(frozen=True)
class StoppingFindings(Findings):
    rules: list[RuleSaving]

    @staticmethod
    def of(comparison: Comparison) -> "StoppingFindings":
        rules = rule_savings(comparison)
        savings = pd.DataFrame(map(_row, rules), columns=[*SERIES, *SAVINGS_COLUMNS])
        summary = summarise(comparison.results)
        return StoppingFindings(comparison, summary, savings.astype({"clear": bool}), [], [], rules)

    def rules_of(self, dataset: str, of_proxy: bool = False) -> list[RuleSaving]:
        """The design `auto` first, and the largest budget."""
        own = (e for e in self.rules if (e.series["dataset"], e.of_proxy) == (dataset, of_proxy))
        return sorted(own, key=lambda e: (e.series["design"] != "auto", -e.size, e.shuffled))

    def sentences(self, dataset: str, goal: str) -> list[str]:
        return list(map(self._sentence, self.rules_of(dataset) + self.rules_of(dataset, True)))

    def _sentence(self, each: RuleSaving) -> str:
        world = "the arms shuffled" if each.shuffled else "the trial's own effects"
        judged = "Its decision was right" if each.judged_by == "right" else "It showed its result"
        verdict = _verdict_words(each)
        rival = "the fixed design needs"
        if each.of_proxy:
            world, rival = "the proxy", "without the proxy it uses"
        return (
            f"{each.series['design']}, at most {each.size:,} people, with {world}: {verdict}. It"
            f" used {each.people:,.0f} on average, and {rival} {each.fixed:,.0f}:"
            f" {_times(each)}. {judged} in {_rate(each.rate)} of {each.trials:,} replays, against"
            f" {_rate(each.rival_rate)}."
        )

    def warnings(self, dataset: str, goal: str) -> list[str]:
        worse = "Some decisions were clearly worse than the fixed design's, so those save nothing."
        doubts = self.comparison.datasets[dataset].doubts
        return [*doubts, *([worse] if any(e.errs_more for e in self.rules_of(dataset)) else [])]

    def table(self, dataset: str, goal: str, space: str = " ") -> pd.DataFrame:
        return pd.DataFrame(
            {
                "Design": each.series["design"],
                "True effect": _effect_name(each),
                "At most": f"{each.size:,}",
                "People used": f"{each.people:,.0f} ± {each.se:,.0f}".replace(" ", space),
                "Fixed size": f"{each.fixed:,.0f}",
                "Saving": f"{each.verdict}: {_times(each)}",
                "Judged by": "right decisions" if each.judged_by == "right" else "results shown",
                "With the rule": _rate(each.rate).replace(" ", space),
                "Fixed design": _rate(each.rival_rate).replace(" ", space),
            }
            for each in self.rules_of(dataset)
        )

    def brief(self) -> list[Passage]:
        passages, several = [], len(self.questions()) > 1
        for dataset, goal in self.questions():
            if not (rules := self.rules_of(dataset)):
                continue
            first = rules[0]
            judged = f"{first.judged_by.capitalize()} (fixed)"
            rows = [("True effect", "People used", "Fixed size", "Saving", judged)]
            for each in (e for e in rules if (e.series, e.size) == (first.series, first.size)):
                shares = [each.rate.share, each.rival_rate.share]
                shares = [s if each.judged_by == first.judged_by else 1 - s for s in shares]
                sizes = (f"{each.people:,.0f}", f"{each.fixed:,.0f}", _times(each))
                rows.append((_effect_name(each), *sizes, f"{shares[0]:.0%} ({shares[1]:.0%})"))
            passages.append(Passage((f"{dataset}. " if several else "") + _verdict(first), rows))
            basis, *rest = map(Passage, self._basis(first, dataset, goal))
            of_proxy = [self._of_proxy(each) for each in self.rules_of(dataset, True)[:1]]
            further = outcomes_in_brief(self, first.series)
            passages += of_proxy if several else [basis, *of_proxy, *further, *rest]
        return passages

    def _of_proxy(self, each: RuleSaving) -> Passage:
        proxy = self.comparison.further_of(each.series["dataset"]).proxy
        trust, usual = trust_in_brief(self, each.series, each.size)
        return Passage(
            f"Without the proxy {proxy} it uses {each.fixed:,.0f} people, {_times(each)}:"
            f" {_verdict_words(each)}. Mean trust: {trust}. Most replays found: {usual}."
        )

    def _basis(self, first: RuleSaving, dataset: str, goal: str) -> list[str]:
        shuffled = "" if goal == BEST else " For no effect, the arms were shuffled."
        basis = (
            f"95% intervals, from {first.trials:,} replays of the design {first.series['design']},"
            f" with at most {first.size:,} people.{shuffled}"
        )
        step = "Next: size a study with raydesign plan." if first.verdict == "saving" else ""
        return [basis, effect_in_brief(self.comparison.datasets[dataset]), step]


def _verdict(first: RuleSaving) -> str:
    rule, rival = "stopping early", "a trial of a fixed size"
    if first.series["goal"] == BEST:
        rule, rival = "dropping arms and stopping", "Bechhofer's balanced trial"
    if first.trials < LEAST_TRIALS:
        return f"This run cannot tell: a verdict needs {LEAST_TRIALS} trials (`trials`)."
    if first.verdict == "cannot tell":
        return f"This data cannot tell whether {rule} needs fewer people than {rival}."
    more = "fewer" if first.verdict == "saving" else "more"
    return f"A {first.verdict}: {rule} needs {more} people than {rival}."
