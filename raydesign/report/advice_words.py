"""Whom to treat, what each choice earns, and why a better-looking arm is passed over."""

import math
from collections.abc import Sequence

from raydesign.columns.arms import arm_by_label
from raydesign.core.guardrails import BREACHED
from raydesign.core.statements import Statement
from raydesign.findings.answer import Answer
from raydesign.inference.policy_value import Value
from raydesign.report.effect_text import EffectText, heading, name_of
from raydesign.report.guardrail_words import GuardrailWords, guardrails_on
from raydesign.report.numbers import number, percent
from raydesign.report.passages import joined, reworded
from raydesign.spec.stopping import BEST

_SLACK = 0.25
"""A few conditions cannot pick just the same people as the model."""


class Advice:
    def __init__(self, answer: Answer, text: EffectText, guardrails: GuardrailWords) -> None:
        self._answer, self._policy = answer, answer.policy
        self._text, self._guardrails = text, guardrails
        self._control, *self._treatments = answer.means
        self.allowed = [arm for arm in self._treatments if arm not in guardrails.restricted]
        """The treatments that may be given to everybody."""
        self._gain = "fall" if answer.lower_is_better else "gain"
        self._gain_in = self._gain + name_of(answer, " in ")
        self._outcome = name_of(answer) or "the outcome"

    def reached(self, label: str) -> float:
        return self._policy.affordable.get(label, 1.0)

    def earned(self, label: str) -> Value:
        """By giving that arm to as many people as the budget allows."""
        share, whole = self.reached(label), self._policy.everybody[label]
        return Value(share * whole.value, share * whole.low, share * whole.high)

    def highest(self, labels: Sequence[str]) -> str:
        return max(labels, key=lambda label: self.earned(label).value)

    @property
    def best_arm(self) -> str:
        """The advice or, if that is to follow the model, its nearest rival."""
        if not self._policy.follow:
            return self._policy.action or self._policy.best_arm
        return self.highest([self._control, *self.allowed])

    @property
    def is_shown(self) -> bool:
        policy, label = self._policy, self.best_arm
        if policy.follow:
            # A ranking that helps says nothing of what is left once people are spared.
            return policy.lead.low > 0 or (self._answer.targeting.helps and not policy.spared)
        if self._outranked():
            return False
        return label == self._control or self.earned(label).low > 0

    @property
    def doubt(self) -> str:
        """A clause on the guardrails that are unclear for what is advised, or nothing."""
        return self._guardrails.doubt(None if self._policy.follow else self.best_arm)

    def _outranked(self) -> str | None:
        """The arm that the primary outcome alone would pick, if the proxy picks another."""
        top = self.highest([self.best_arm, self._control, *self.allowed])
        return top if self._policy.rests_on_proxy and top != self.best_arm else None

    def giving(self, label: str, share: float | None = None) -> str:
        """By default, to as many people as the budget allows."""
        if label == self._control:
            return "treat nobody"
        unnamed = [arm_by_label(each.lower()) for each in self._treatments] == [1]
        if (share := share or self.reached(label)) == 1:
            return "treat everybody" if unnamed else f"give everybody {label}"
        some = f"a random {100 * share:.2g}%" if share < 0.99 else "nearly all"
        return f"treat {some}" if unnamed else f"give {label} to {some}"

    def statement(self, with_gain: bool = True) -> Statement:
        """The short form can leave the model's gain to a table."""
        if not self._policy.follow:
            more = "" if self.best_arm == self._control else self.reservations()
            return joined(self._one_arm(), more, self._model_ruled_out(), self.on_proxy())
        sparing = self._guardrails.sparing()
        passed_over = "" if self._guardrails.spared else self._passed_over(self._policy.value)
        return joined(self._following(with_gain), sparing, passed_over, self.on_proxy())

    def _following(self, with_gain: bool) -> Statement:
        policy, lead, running = self._policy, self._policy.lead, self._answer.running
        follow, text = "So far, follow the model" if running else "Follow the model", self._text
        if not self.is_shown:
            follow = f"The best guess{' so far' if running else ''} is to follow the model"
        share = percent(policy.share_treated)
        short = f"{follow}: treat the {share} whom it picks"
        if self._answer.scored:
            short = f"{follow}: treat whom it picks, which is {share} of the people analysed"
        if policy.share_treated == 1:
            short = f"{follow}: give each person the treatment that it picks"
        gain, earns = text.figure(policy.value, policy.low, policy.high), f"a {self._gain_in} of"
        short += f", for {earns} {gain.short} a head, net of costs." if with_gain else "."
        beats = "beats" if lead.low > 0 else "is expected, but not shown, to beat"
        rival = "one arm for all" if self.reached(self.best_arm) == 1 else "picking at random"
        single = "the best single choice"
        if self._guardrails.restricted:
            rival = f"{rival} within the guardrails" if self.allowed else "treating nobody"
            single += " within the guardrails"
        if not (with_gain and lead.low > 0):
            short += f" That {beats} {rival}."
        return reworded(
            short,
            f"{follow} (`action` in the scores): it treats {share} of people, for {earns} {gain} a"
            f" head, net of costs. It {beats} {single}, which is to {self.giving(self.best_arm)}"
            f" (measured lead {text.effect(lead.value)}; {text.range(lead.low, lead.high)}).",
        )

    def _one_arm(self) -> Statement:
        answer, label, end = self._answer, self.best_arm, "."
        choice = "guess" if self._outranked() else "choice"
        advice = (
            f"The best {choice}{' so far' if answer.running else ''} is to {self.giving(label)}"
        )
        if self.reached(label) < 1:
            advice += " of people, as many as the budget allows"
        elif answer.targeting.helps and not self._guardrails.restricted:
            end = ". The ranking matters only if you must pick some."
        if label == self._control:
            return Statement(f"{advice}: {self._why_nobody()}{end}")
        earned = self.earned(label)
        gain = self._text.figure(earned.value, earned.low, earned.high)
        doubt = "" if earned.low > 0 else ", but it is not shown to pay"
        start, end = f"{advice}: that is a {self._gain_in} of", f"a head, net of costs{doubt}{end}"
        if self._policy.rests_on_proxy and earned.value < 0:
            start = f"{advice}: its measured net {self._gain_in} is"
            end = f"a head, so it is {'shown to lose' if earned.high < 0 else 'not shown to pay'}."
        return reworded(f"{start} {gain.short} {end}", f"{start} {gain} {end}")

    def _why_nobody(self) -> str:
        if not self.allowed:
            return self.all_breach()
        others, breached = [self._policy.everybody[each] for each in self.allowed], ""
        if ruled_out := self._guardrails.restricted:
            top = self.highest(ruled_out)
            pays = "looks as if it pays, but " if self.earned(top).value > 0 else ""
            breached = f"{top} {pays}{self._guardrails.breach(top).short}, and "
        other = "" if not ruled_out else "allowed " if ruled_out[1:] else "other "
        if top_allowed := self._outranked():
            why = (
                f"no {other}treatment is predicted to pay, though {top_allowed} looks as if it does"
            )
        elif any(each.value > 0 for each in others):
            why = f"the budget allows no {other}treatment that pays"
        elif all(each.high < 0 for each in others):
            who = f"every {other}treatment" if other else "treating everybody"
            why = f"{who} is shown to lose, net of costs"
        else:
            looks = f"no {other}treatment looks" if other else "treating everybody does not look"
            why = f"{looks} as if it pays, but this data cannot rule it out"
        return breached + why

    def all_breach(self) -> str:
        if len(self._treatments) == 1:
            return f"the treatment {self._guardrails.breach(self._treatments[0]).short}"
        if self._guardrails.breached == self._treatments:
            return "every treatment breaches a guardrail"
        return "the guardrails allow no treatment for everybody"

    def _passed_over(self, value: float) -> str:
        """The arm that a guardrail rules out, if it looks as if it earns more than `value`."""
        if not (breached := self._guardrails.restricted):
            return ""
        if not self.earned(top := self.highest(breached)).value > value:
            return ""
        breach = self._guardrails.breach(top)
        return reworded(
            f"{top} looks better, but a guardrail rules it out.",
            f"{top} looks better for {self._outcome}, but is ruled out because it {breach}.",
        )

    def reservations(self) -> Statement:
        """What the guardrails add to the choice of one arm."""
        passed_over = self._passed_over(self.earned(self.best_arm).value) if self.allowed else ""
        return joined(self.doubt and f"But {self.doubt} for it.", passed_over)

    def _model_ruled_out(self) -> str:
        """Arms that each hold can breach together, if each goes to those whom it harms."""
        names = self._guardrails.names(None, BREACHED)
        return f"The model's policy would breach {guardrails_on(names).short}." if names else ""

    def on_proxy(self) -> Statement:
        if not (self._policy.rests_on_proxy and self._answer.proxy and self._has_choice):
            return Statement("")
        proxy = self._answer.proxy
        rests = f"This advice rests on the proxy {proxy.name}"
        alone = f"on {self._outcome} alone"
        # The reason to treat nobody names that arm itself.
        named = self.best_arm == self._control and self._answer.leads_with != BEST
        if not (self._policy.follow or named) and (top := self._outranked()):
            alone += f", by which {'treating nobody' if top == self._control else top} looks better"
        return reworded(
            f"{rests} (trust {proxy.trust:.2f}), and its figures {alone}.",
            f"{rests}. The effects, the intervals and the advice's value rest {alone}.",
        )

    @property
    def _has_choice(self) -> bool:
        return self._policy.follow or bool(self.allowed)

    @property
    def rule_is_safe(self) -> bool:
        """Whether the short rule leaves out about as many people as the guardrails spare."""
        if (rule := self._answer.rule) is None:
            return False
        return all(
            sum(each.share for each in rule.branches if each.label == arm)
            <= (1 - spared) * (1 + _SLACK * spared)
            for arm, spared in self._policy.spared.items()
        )

    def choices(
        self, treatments: Sequence[str] | None = None, brief: bool = False
    ) -> list[tuple[str, ...]]:
        """What each earns within the budget, beside treating nobody. Brief totals have no range."""
        answer, policy, text = self._answer, self._policy, self._text
        name = "follow the model"
        if self._guardrails.names(None, BREACHED) and not policy.follow:
            name = "ruled out: the model"
        model: tuple[str, float, Value] = (name, policy.share_treated, policy)
        each = [] if answer.features == () and not policy.follow else [model]
        if answer.rule and policy.follow and self.rule_is_safe:
            each.append(("follow the rule", answer.rule.share_treated, answer.rule))
        for arm in filter(self.reached, self._treatments if treatments is None else treatments):
            name = self.giving(arm) if arm in self.allowed else f"ruled out: {arm}"
            each.append((name, self.reached(arm), self.earned(arm)))
        per_head = f"Net {self._gain} a head{', points' if answer.binary else ''}"
        if outcome := heading(name_of(answer)):
            per_head = f"Net {self._gain} in {outcome}{', points' if answer.binary else ' a head'}"
        rows = [("Choice", "Treats", per_head, f"All {policy.population:,}")]
        for name, share, found in each:
            head, figures = text.effect(found.value), (found.value, found.low, found.high)
            total, low, high = (number(figure * policy.population, "+") for figure in figures)
            if math.isfinite(found.low) and found.low < found.high:
                head += f" ({text.range(found.low, found.high)})"
                total = total if brief else f"{total} ({low} to {high})"
            rows.append((name, percent(share), head, total))
        return [*rows, ("treat nobody", "0%", "0", "0")]
