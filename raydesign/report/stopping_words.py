"""The replays of a stopping rule: people used, and decisions right."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from raydesign.findings.comparison import Comparison
from raydesign.findings.contrasts import EACH_RIVAL
from raydesign.findings.stopping import Rate, RuleSaving, rule_savings
from raydesign.findings.summary import summarise
from raydesign.inference.savings import LEAST_TRIALS
from raydesign.report.answers import Findings, savings_table
from raydesign.report.comparison_brief import brief
from raydesign.report.comparison_outcomes import outcomes_in_brief, trust_in_brief
from raydesign.report.comparison_units import (
    RIVAL_COLUMNS,
    RIVAL_NAMES,
    less,
    more,
    on_clusters,
    on_costs,
    rivals_named,
)
from raydesign.report.numbers import number, percent
from raydesign.report.own_effect import effect_in_brief
from raydesign.report.passages import Passage, in_words
from raydesign.spec.stopping import BEST


def findings_of(comparison: Comparison) -> Findings:
    return StoppingFindings.of(comparison) if comparison.effect else Findings.of(comparison)


def opening_of(findings: Findings) -> list[Passage]:
    return findings.brief() if isinstance(findings, StoppingFindings) else brief(findings)


def _times(each: RuleSaving) -> str:
    ends = f" ({each.low:.2f} to {each.high:.2f})" if each.trials >= LEAST_TRIALS else ""
    return f"{each.saving:.2f}×{ends}"


def _needs(rule: RuleSaving) -> Iterator[str]:
    """To fit a terminal, only the rival that decides the verdict has its interval."""
    for design, each in rule.against.items():
        yield _times(each) if design == rule.rival else f"{each.saving:.2f}×"


def _rate(rate: Rate) -> str:
    return percent(rate.share, rate.se)


def _verdict_words(each: RuleSaving) -> str:
    return "this data cannot tell" if each.verdict == "cannot tell" else f"a {each.verdict}"


def _effect_name(each: RuleSaving) -> str:
    return "none" if each.shuffled else "the trial's"


def _amount(each: RuleSaving, value: float) -> str:
    return number(value) if each.in_money else f"{value:,.0f}"


def _most(each: RuleSaving) -> str:
    return f"a budget of {each.size:,}" if each.in_money else f"at most {each.size:,} people"


def _rows(rule: RuleSaving) -> Iterator[list[object]]:
    sources = {"proxy" if rule.of_proxy else "stopping": rule}
    sources |= {EACH_RIVAL[design]: each for design, each in rule.against.items()}
    for source, each in sources.items():
        source = f"{source}, arms shuffled" if each.shuffled else source
        about = [*each.series.values(), each.size, source, "auto", each.trials]
        told = [f"{each.verdict}: {_times(each)}", each.verdict == "saving", each.verdict]
        people = each.people[0] if each.people else each.used
        yield [*about, each.saving, each.low, each.high, *told, each.rival, people]


@dataclass(frozen=True)
class StoppingFindings(Findings):
    rules: list[RuleSaving]

    @staticmethod
    def of(comparison: Comparison) -> "StoppingFindings":
        rules = rule_savings(comparison)
        savings = savings_table([row for each in rules for row in _rows(each)], comparison)
        return StoppingFindings(comparison, summarise(comparison.results), savings, [], [], rules)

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
        rival, used, people = "the fixed design needs", "used", ""
        if each.of_proxy:
            world, rival = "the proxy", "without the proxy it uses"
        elif each.in_money:
            rival = f"the stronger fixed design, {RIVAL_NAMES[each.rival]}, needs"
        if each.people:
            used, people = (
                "spent",
                " They enrolled {:,.0f} and {:,.0f} people.".format(*each.people),
            )
        return (
            f"{each.series['design']}, {_most(each)}, with {world}: {verdict}. It {used}"
            f" {_amount(each, each.used)} on average, and {rival} {_amount(each, each.fixed)}:"
            f" {_times(each)}.{people} {judged} in {_rate(each.rate)} of {each.trials:,} replays,"
            f" against {_rate(each.rival_rate)}."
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
                **_used(each, space),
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
            header: tuple[str, ...] = ("People used", "Fixed size", "Saving")
            if first.in_money:
                header = ("Spent", *map(RIVAL_COLUMNS.__getitem__, first.against))
            rows = [("True effect", *header, judged)]
            for each in (e for e in rules if (e.series, e.size) == (first.series, first.size)):
                shares = [each.rate.share, each.rival_rate.share]
                shares = [s if each.judged_by == first.judged_by else 1 - s for s in shares]
                sizes = [_amount(each, each.used), *_needs(each)]
                sizes += [] if each.in_money else [f"{each.fixed:,.0f}", _times(each)]
                rows.append((_effect_name(each), *sizes, f"{shares[0]:.0%} ({shares[1]:.0%})"))
            passages.append(Passage((f"{dataset}. " if several else "") + _verdict(first), rows))
            basis, *rest = map(Passage, self._basis(first, dataset, goal))
            of_proxy = [self._of_proxy(each) for each in self.rules_of(dataset, True)[:1]]
            further = outcomes_in_brief(self, first.series)
            units = list(map(Passage, filter(None, [on_clusters(self.comparison, dataset)])))
            passages += (
                [*units, *of_proxy] if several else [basis, *units, *of_proxy, *further, *rest]
            )
        return passages

    def _of_proxy(self, each: RuleSaving) -> Passage:
        proxy = self.comparison.further_of(each.series["dataset"]).proxy
        trust, usual = trust_in_brief(self, each.series, each.size)
        uses = f"spends {number(each.fixed)}" if each.in_money else f"uses {each.fixed:,.0f} people"
        return Passage(
            f"Without the proxy {proxy} it {uses}, {_times(each)}:"
            f" {_verdict_words(each)}. Mean trust: {trust}. Most replays found: {usual}."
        )

    def _basis(self, first: RuleSaving, dataset: str, goal: str) -> list[str]:
        shuffled = "" if goal == BEST else " For no effect, the arms were shuffled."
        basis = (
            f"95% intervals, from {first.trials:,} replays of the design {first.series['design']},"
            f" with {_most(first)}.{shuffled}"
        )
        if first.people:
            people = [f"{first.people[0]:,.0f} by {first.series['design']}"]
            people += [
                f"{each.people[1]:,.0f} by {RIVAL_NAMES[design]}"
                for design, each in first.against.items()
                if each.people
            ]
            costs = on_costs(self.comparison.datasets[dataset])
            basis += f" {costs} People enrolled: {in_words(people)}."
        step = "Next: size a study with raydesign plan." if first.verdict == "saving" else ""
        return [basis, effect_in_brief(self.comparison.datasets[dataset]), step]


def _used(each: RuleSaving, space: str) -> dict[str, str]:
    used = f"{_amount(each, each.used)} ± {_amount(each, each.se)}".replace(" ", space)
    if not each.people:
        return {"People used": used, "Fixed size": f"{each.fixed:,.0f}"}
    return {
        "Spent": used,
        "People": f"{each.people[0]:,.0f}",
        "Stronger rival": each.rival,
        "It spends": number(each.fixed),
    }


def _verdict(first: RuleSaving) -> str:
    rule, rival = "stopping early", "a trial of a fixed size"
    if first.series["goal"] == BEST:
        rule, rival = "dropping arms and stopping", "Bechhofer's balanced trial"
    if first.in_money:
        rival = f"{rivals_named(list(first.against))}, on a fixed budget with the same error rates"
    if first.trials < LEAST_TRIALS:
        return f"This run cannot tell: a verdict needs {LEAST_TRIALS} trials (`trials`)."
    if first.verdict == "cannot tell":
        return f"This data cannot tell whether {rule} needs {less(first.in_money)} than {rival}."
    needs = (less if first.verdict == "saving" else more)(first.in_money)
    return f"A {first.verdict}: {rule} needs {needs} than {rival}."
