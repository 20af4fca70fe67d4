"""A study's findings in plain words, each with a short form and a long one."""

import math
from collections.abc import Container, Iterator

from raydesign.columns.terms import Trait
from raydesign.core.doubts import doubts_among
from raydesign.core.statements import Statement
from raydesign.findings.answer import Answer
from raydesign.inference.estimate import Best
from raydesign.report.advice_words import Advice
from raydesign.report.complier_words import ComplierWords
from raydesign.report.effect_text import EffectText, name_of
from raydesign.report.guardrail_words import GuardrailWords
from raydesign.report.numbers import number, p_value
from raydesign.report.outcome_words import on_proxy, outcome_table
from raydesign.report.passages import Passage, joined, reworded
from raydesign.report.scored import on_scored
from raydesign.spec.stopping import BEST

_MOST_RIVALS = 5


class Words:
    def __init__(self, answer: Answer) -> None:
        self._answer, self._policy = answer, answer.policy
        self._control, *self._treatments = answer.means
        self._text = EffectText(answer, name_of(answer), answer.level)
        self._guardrails, self._on = GuardrailWords(answer), name_of(answer, " on ")
        self.advice = Advice(answer, self._text, self._guardrails)
        self._compliers = ComplierWords(answer, self._text)
        self.interval = self._text.interval
        self._notes = [*answer.validity, *([answer.missing_outcomes] if answer.missing else [])]

    def opening(self) -> list[Passage]:
        """Any breach, the goal's own answer, and then the others in brief."""
        answer, breached = self._answer, self._guardrails.breached
        guardrails = [Passage(self._guardrails.summary())] if answer.guardrails else []
        before, after = (guardrails, []) if breached else ([], guardrails)
        after += [Passage(on_proxy(answer))] if answer.proxy else []
        start = [*self._doubt(), *self._decision(), *before]
        return [*start, *self._on_the_goal(), *after, *self._compliers.whole(), *self._segments()]

    def _on_the_goal(self) -> list[Passage]:
        answer, ranking = self._answer, Passage(self._ranking())
        effects = [Passage(self._average(), self._effect_rows(answer.effects))]
        if answer.leads_with == BEST:
            return [Passage(self._chosen()), *effects]
        if answer.best and (best := self._best(answer.best)):
            effects.append(Passage(best))
        in_full = answer.leads_with == "policy" or answer.allocation is not None
        choices = self.advice.choices() if in_full else ()
        advice = [Passage(self.advice.statement(), choices), *self._spending()]
        return {
            "effects": [*effects, ranking, *advice],
            "targeting": [ranking, *advice, *effects],
            "policy": [*advice, ranking, *effects],
            "groups": [*([self.groups()] if answer.groups else []), ranking, *advice, *effects],
        }[answer.leads_with]

    def _effect_rows(self, treatments: Container[str]) -> list[tuple[str, ...]]:
        return self._text.rows(treatments, self._guardrails.verdicts)

    def _doubt(self) -> list[Passage]:
        which = "the warning" if len(self._answer.warnings) == 1 else "the warnings"
        return (
            [Passage(f"What follows may be wrong: see {which}.")]
            if doubts_among(self._answer.warnings)
            else []
        )

    def _decision(self) -> list[Passage]:
        decision = self._answer.decision
        return [Passage(decision.why)] if decision and decision.why else []

    def _chosen(self) -> Statement:
        """For the goal "best"."""
        answer, best = self._answer, self._answer.best
        assert best is not None
        stands = "leads so far" if answer.running else "is the choice"
        reservations = joined(self.advice.reservations(), self.advice.on_proxy())
        if best.label == self._control:
            why = "" if self.advice.allowed else f": {self.advice.all_breach()}"
            return joined(f"{best.label}, the control arm, {stands}{why}.", reservations)
        effect = answer.effects[best.label]
        figure = self._text.figure(best.estimate, effect.low, effect.high)
        start = f"{best.label} {stands}. Corrected for having been picked, its effect{self._on} is"
        rivals = self._rivals(best)
        more = f" This data cannot tell that it beats {rivals}." if rivals else ""
        return joined(
            reworded(f"{start} {figure.short}.", f"{start} {figure}.{more}"), reservations
        )

    def _rivals(self, best: Best) -> str:
        named, unnamed = ", ".join(best.rivals[:_MOST_RIVALS]), best.rivals[_MOST_RIVALS:]
        return f"{named} or {len(unnamed)} more" if unnamed else named

    def whole(self) -> list[Passage]:
        """Groups and a rule are left out where they may be noise."""
        answer, passages = self._answer, self.opening()
        if answer.targeting.helps and answer.leads_with == "targeting":
            passages.append(self.groups())
        elif answer.targeting.helps and answer.leads_with != "groups":
            passages += map(Passage, self._top_quintile())
        if self._policy.follow and answer.rule:
            passages.append(self.rule())
        passages += [outcome_table(answer, name) for name in answer.outcomes]
        notes = [*self._notes, *(f"Warning: {each}" for each in answer.warnings)]
        return [*passages, *map(Passage, notes), Passage(f"Made by raydesign {answer.version}.")]

    def _average(self) -> Statement:
        answer, source = self._answer, f"from {self._answer.n:,} outcomes"
        clear = sum(each.low > 0 or each.high < 0 for each in answer.effects.values())
        if not (ate := answer.ate):
            long = f"Average effects{self._on} against control{self._text.in_points}, {source}"
            long += f"{self._text.together}:"
            if not all(math.isfinite(each.low) for each in answer.effects.values()):
                return reworded(
                    f"The treatments' average effects{self._on} have no intervals.", long
                )
            verb = "have" if clear > 1 else "has"
            count = f"{clear or 'None'} of {len(answer.effects)} treatments {verb}"
            best = self._best(answer.best) if answer.best else ""
            return reworded(joined(f"{count} a clear effect{self._on}.", best).short, long)
        figure = self._text.figure(ate.estimate, ate.low, ate.high)
        long = f"Average treatment effect{self._on}: {figure}, {source}."
        if clear:
            verb = "raises" if ate.low > 0 else "lowers"
            moves = f"treatment {verb} {name_of(answer) or 'the outcome'}"
            return reworded(f"On average the {moves}: {figure.short}.", f"{long} The {moves}.")
        short, unclear = (
            f"The average effect{self._on} is {figure.short}",
            "not shown to differ from 0",
        )
        if math.isfinite(ate.low):
            return reworded(f"{short}, {unclear}.", f"{long} It is {unclear}.")
        return reworded(f"{short}.", long)

    def _best(self, best: Best) -> Statement:
        """An arm that a guardrail restricts is not called the best. Where a guardrail or the proxy
        has a say, the short form leaves the choice to the advice."""
        if best.label in self._guardrails.restricted:
            return Statement("")
        breached = self._guardrails.breached
        short, long = "is shown to be best", "It is shown to beat every other arm"
        if rivals := self._rivals(best):
            short = "looks best, but is not shown to be"
            long = f"This data cannot tell that it beats {rivals}"
        elif breached:
            long += " that breaches none"
        rationed, alone = self.advice.reached(best.label) < 1, self._policy.rests_on_proxy
        opening = "Leaving the budget aside, and" if rationed else "As one treatment for everybody,"
        among = f" by {name_of(self._answer) or 'the outcome'} alone" if alone else ""
        among += ", of those that breach no guardrail" if breached else ""
        effect = f"an effect{self._on} of {self._text.effect(best.estimate)}{self._text.unit}"
        return reworded(
            "" if among else f"Net of costs, {best.label} {short}.",
            f"{opening} net of costs, {best.label} looks best{among}. {long}. Allowing for the bias"
            f" of looking best, expect {effect}.",
        )

    def _ranking(self, with_lead: bool = True) -> Statement:
        found, short_test, long_test = self._answer.targeting, "", ""
        if self._answer.features == ():
            return Statement("There are no features, so nothing can be said of who gains more.")
        if math.isnan(found.auq):
            return Statement("There are too few outcomes to tell whether targeting helps.")
        # With one outcome, there is no room for doubt.
        of = name_of(self._answer, " for ") if self._answer.outcomes else ""
        if found.helps:
            verdict = f"Targeting helps{of}: those predicted to gain more do gain more"
            short_test = f" (p {p_value(found.p, equal='= ')})"
            long_test = f", and the test's p is {p_value(found.p, below='below ')}"
        elif self._answer.interval == "none":
            verdict = f"This design cannot show that targeting helps{of}"
        else:
            verdict = f"Targeting is not shown to help{of}: this data cannot tell who gains more"
        short, lead = f"{verdict}{short_test}.", "The ranking's lead over a random one (AUQ) is"
        auq = self._text.figure(found.auq, found.low, found.high)
        if with_lead:
            short += f"\n{lead} {auq.short}."
        return reworded(short, f"{verdict}. {lead} {auq}{long_test}.")

    def _spending(self) -> Iterator[Passage]:
        if scored := self._answer.scored:
            yield Passage(f"{on_scored(scored)} The other figures are for the people analysed.")
        if (allocation := self._answer.allocation) and self._policy.follow:
            given = (f"{arm} ({share:.1%})" for arm, share in allocation.shares.items() if share)
            yield Passage(
                f"Within a budget of {allocation.budget:.4g} a head, `action` gives:"
                f" {', '.join(given) or 'nobody to assign'}. That spends {allocation.spend:.4g}."
            )

    def groups(self) -> Passage:
        answer, rows = self._answer, [("Quintile", "People", "Predicted", "Measured", "Interval")]
        for g in answer.groups:
            name = "1 (top)" if g.fifth == 1 else str(g.fifth)
            effects = self._text.effect(g.predicted), self._text.effect(g.estimate)
            rows.append((name, f"{g.n:,}", *effects, self._text.range(g.low, g.high)))
        chance = "Differences between them may be chance, so do not act on single scores."
        told = self._top_quintile() if answer.targeting.helps else [chance]
        if self._guardrails.restricted:
            told.append("The ranking leaves the guardrails aside.")
        effect = f"The effect{self._on}{', in points,' if answer.binary else ''}"
        return Passage(" ".join([f"{effect} in each quintile of predicted uplift.", *told]), rows)

    def _top_quintile(self) -> list[str]:
        apart = "; ".join(map(_described, self._answer.groups[0].traits))
        return [f"What sets the top quintile apart from the rest: {apart}."] if apart else []

    def rule(self) -> Passage:
        rule = self._answer.rule
        assert rule is not None
        if not self.advice.rule_is_safe:
            return Passage(
                "No short rule is given: the best that was found does not spare the people whom"
                " a guardrail protects."
            )
        if len(rule.branches) == 1:
            only = f"the best is to {self.advice.giving(rule.branches[0].label, 1.0)}"
            return Passage(f"No short rule keeps enough of the model's gain: {only}.")
        earned = f"{self._text.figure(rule.value, rule.low, rule.high)} a head"
        earned += name_of(self._answer, " in ")
        beside = f"where the full model earns {self._text.effect(self._policy.value)}"
        given = [branch for branch in rule.branches if branch.treat]
        rows = [(" and ".join(map(str, b.when)), b.label, f"{b.share:.0%}") for b in given]
        if len(given) < len(rule.branches):
            rows.append(("anybody else", self._control, f"{1 - rule.share_treated:.0%}"))
        if self._answer.guardrails:
            beside += ". Its own effect on the guardrails was not measured"
        return Passage(f"A short rule earns {earned}, {beside}:", [("Who", "Arm", "Share"), *rows])

    def _segments(self) -> Iterator[Passage]:
        answer, found = self._answer, "No segment is shown to differ from the rest"
        rows = [(str(answer.by), "People", *self._treatments)]
        for each in answer.segments:
            effects = each.effects.values()
            cells = (
                f"{self._text.effect(e.estimate)} ({self._text.range(e.low, e.high)})"
                for e in effects
            )
            rows.append((f"{each.name} *" if each.differs else each.name, f"{each.n:,}", *cells))
        if any(each.differs for each in answer.segments):
            found = "A * marks those shown to differ from the rest"
        if answer.segments:
            title = f"Effects{self._on} by {answer.by}{self._text.in_points}{self._text.together}"
            yield Passage(f"{title}. {found}:", rows)


def _described(trait: Trait) -> str:
    if trait.level is not None:
        return f"{trait.column} {trait.level!r} in {trait.mean:.0%} against {trait.others:.0%}"
    mean, others = (v if isinstance(v, str) else number(v) for v in (trait.mean, trait.others))
    return f"mean {trait.column} {mean} against {others}"
