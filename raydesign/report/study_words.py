"""A study's answer in plain words, beginning with what its goal asked."""

import math
from collections.abc import Callable, Iterator, Sequence

from raydesign.columns.terms import Trait
from raydesign.findings.answer import Answer
from raydesign.inference.policy_value import Value
from raydesign.report.best_arm import describe_best
from raydesign.report.numbers import number, p_value, percent
from raydesign.report.passages import Passage


class Words:
    def __init__(self, answer: Answer) -> None:
        self._answer, self._policy = answer, answer.policy
        self._control, *self._treatments = answer.means
        self.scale, self._unit = (100, " points") if answer.binary else (1, "")
        anytime = " anytime-valid" if answer.interval == "anytime" else ""
        self.interval = f"{100 * answer.level:g}%{anytime} interval"
        self._gain = "fall" if answer.lower_is_better else "gain"

    def opening(self) -> list[Passage]:
        """The goal's own answer, and then the others in brief."""
        answer, leading = self._answer, self._answer.leads_with
        order = {
            "effects": [self._effects, self._targeting, self._advice],
            "targeting": [self._targeting, self._advice, self._effects],
            "policy": [self._advice, self._targeting, self._effects],
            "groups": [self._varying, self._targeting, self._advice, self._effects],
        }[leading]
        passages = [passage for part in order for passage in part()]
        return passages + ([*self._segments()] if answer.segments else [])

    def whole(self) -> list[Passage]:
        """Groups and a rule are left out where they may be noise."""
        answer, passages = self._answer, self.opening()
        if answer.targeting.helps and answer.leads_with != "groups":
            passages += [self.groups()] if answer.leads_with == "targeting" else self._top_fifth()
        if self._policy.follow and answer.rule:
            passages.append(self.rule())
        notes = [*answer.validity, *([answer.missing_outcomes] if answer.missing else [])]
        notes += [
            *(f"Warning: {w}" for w in answer.warnings),
            f"Made by raydesign {answer.version}.",
        ]
        return [*passages, *map(Passage, notes)]

    def _amount(self, value: float, sign: str = "+") -> str:
        """To the second digit of the smallest standard error, so that all figures line up."""
        se = self.scale * min((e.se for e in self._answer.effects.values() if e.se > 0), default=0)
        return number(self.scale * value, sign, se=se if value and se >= 1e-6 else 0)

    def _range(self, low: float, high: float) -> str:
        anything = self._answer.binary and low <= -1 and high >= 1
        if math.isfinite(low) and not anything:
            return f"{self._amount(low)} to {self._amount(high)}"
        return "no valid interval" if self._answer.interval == "none" else "too little data"

    def _stated(self, value: float, low: float, high: float) -> str:
        named = f"{self.interval} " if math.isfinite(low) else ""
        return f"{self._amount(value)}{self._unit} ({named}{self._range(low, high)})"

    def _effects(self) -> Iterator[Passage]:
        answer = self._answer
        if ate := answer.ate:
            found = "It is not shown to differ from 0."
            if ate.low > 0 or ate.high < 0:
                found = f"The treatment {'raises' if ate.low > 0 else 'lowers'} the outcome."
            text = f"Average treatment effect: {self._stated(ate.estimate, ate.low, ate.high)}"
            text += f", from {answer.n:,} outcomes. {found * math.isfinite(ate.low)}"
        else:
            text = f"Average effects against control{', in points' if answer.binary else ''}, from"
            text += f" {answer.n:,} outcomes"
            text += (
                f", with {self.interval}s that hold all together"
                if answer.interval != "none"
                else ""
            )
            text += ":"
        yield Passage(text.rstrip(), self._effect_rows())
        if answer.best:
            effect_text = self._amount(answer.best.estimate) + self._unit
            rationed = self._reached(answer.best.label) < 1
            yield Passage(describe_best(answer.best, effect_text, rationed))

    def _effect_rows(self) -> list[tuple[str, ...]]:
        answer = self._answer
        rows: list[tuple[str, ...]] = [("Arm", "Mean", "Effect", "Interval", "s.e.", "p", "Lift")]
        for label, mean in answer.means.items():
            shown, figures = f"{mean:.1%}" if answer.binary else number(mean), ("",) * 5
            if effect := answer.effects.get(label):
                lift = "" if math.isnan(effect.lift) else f"{effect.lift:+.0%}"
                if math.isfinite(effect.lift_low):
                    lift += f" ({effect.lift_low:+.0%} to {effect.lift_high:+.0%})"
                se = "" if math.isnan(effect.se) else self._amount(effect.se, sign="")
                bounds = self._range(effect.low, effect.high)
                figures = (self._amount(effect.estimate), bounds, se, p_value(effect.p), lift)
            rows.append((label, shown, *figures))
        return rows

    def _on_targeting(self) -> str:
        if math.isnan(self._answer.targeting.auq):
            return "There are too few outcomes to tell whether targeting helps."
        if self._answer.targeting.helps:
            return "Targeting helps: those predicted to gain more do gain more."
        if self._answer.interval == "none":
            return "This design cannot show that targeting helps."
        return "Targeting is not shown to help: this data cannot tell who gains more."

    def _targeting(self) -> Iterator[Passage]:
        found, verdict = self._answer.targeting, self._on_targeting()
        if math.isnan(found.auq):
            yield Passage(verdict)
            return
        p = p_value(found.p)
        test = f", and the test's p is {p}".replace("is <", "is below") if found.helps else ""
        auq = self._stated(found.auq, found.low, found.high)
        yield Passage(f"{verdict} The ranking's lead over a random one (AUQ) is {auq}{test}.")

    def _advice(self) -> Iterator[Passage]:
        answer, policy = self._answer, self._policy
        text = self._follow() if policy.follow else self._one_arm(self._stated)
        in_full = answer.leads_with == "policy" or answer.allocation is not None
        yield Passage(text, self.choices() if in_full else ())
        yield from self._within_budget()

    def _within_budget(self) -> Iterator[Passage]:
        if (allocation := self._answer.allocation) and self._policy.follow:
            given = (f"{label} {share:.1%}" for label, share in allocation.shares.items() if share)
            yield Passage(
                f"Within a budget of {allocation.budget:.4g} a head, `action` gives:"
                f" {', '.join(given) or 'nobody to assign'}. That spends {allocation.spend:.4g}."
            )

    def _reached(self, label: str) -> float:
        return self._policy.affordable.get(label, 1.0)

    def _earned(self, label: str) -> Value:
        """By giving that arm to as many people as the budget allows."""
        share, whole = self._reached(label), self._policy.everybody[label]
        return Value(share * whole.value, share * whole.low, share * whole.high)

    @property
    def _best_arm(self) -> str:
        """The advice or, if that is to follow the model, its nearest rival."""
        policy = self._policy
        if not policy.follow:
            return policy.action or policy.best_arm
        return max(policy.everybody, key=lambda label: self._earned(label).value)

    def _giving(self, label: str, share: float | None = None) -> str:
        """By default, to as many people as the budget allows."""
        if label == self._control:
            return "treat nobody"
        unnamed = self._treatments == ["treated"]
        if (share := share or self._reached(label)) == 1:
            return "treat everybody" if unnamed else f"give everybody {label}"
        some = f"a random {100 * share:.2g}%" if share < 0.99 else "nearly all"
        return f"treat {some}" if unnamed else f"give {label} to {some}"

    def _follow_the_model(self) -> str:
        if not (self._policy.lead.low > 0 or self._answer.targeting.helps):
            return (
                f"The best guess{' so far' if self._answer.running else ''} is to follow the model"
            )
        return "So far, follow the model" if self._answer.running else "Follow the model"

    def _follow(self) -> str:
        policy, lead = self._policy, self._policy.lead
        rival = f"the best single choice, which is to {self._giving(self._best_arm)}"
        standing = "It beats" if lead.low > 0 else "It is expected, but not shown, to beat"
        return (
            f"{self._follow_the_model()} (`action` in the scores): it treats"
            f" {percent(policy.share_treated)} of people, for a {self._gain} of"
            f" {self._stated(policy.value, policy.low, policy.high)} a head, net of"
            f" costs. {standing} {rival} (measured lead {self._amount(lead.value)};"
            f" {self._range(lead.low, lead.high)})."
        )

    def _one_arm(self, stated: Callable[[float, float, float], str]) -> str:
        answer, policy, label = self._answer, self._policy, self._best_arm
        advice, best = self._giving(label), self._earned(label)
        others = [policy.everybody[each] for each in self._treatments]
        if label != self._control:
            if self._reached(label) < 1:
                advice += " of people, as many as the budget allows"
            why = f"that is a {self._gain} of {stated(best.value, best.low, best.high)} a head"
            why += (
                ", net of costs" if best.low > 0 else ", net of costs, but it is not shown to pay"
            )
        elif any(each.value > 0 for each in others):
            why = "the budget allows no treatment that pays"
        elif all(each.high < 0 for each in others):
            why = "treating everybody is shown to lose, net of costs"
        else:
            why = "treating everybody does not look as if it pays, but this data cannot rule it out"
        only_if = ""
        if answer.targeting.helps and self._reached(label) == 1:
            only_if = " The ranking matters only if you must pick some."
        so_far = " so far" if answer.running else ""
        return f"The best choice{so_far} is to {advice}: {why}.{only_if}"

    def choices(self, treatments: Sequence[str] = ()) -> list[tuple[str, ...]]:
        """What each earns, beside treating nobody. All are within the budget."""
        policy, rule = self._policy, self._answer.rule
        each: list[tuple[str, float, Value]] = [("follow the model", policy.share_treated, policy)]
        each += [("follow the rule", rule.share_treated, rule)] if rule and policy.follow else []
        each += [
            (self._giving(arm), self._reached(arm), self._earned(arm))
            for arm in treatments or self._treatments
            if self._reached(arm)
        ]
        per_head = f"Net {self._gain} a head{', points' if self._answer.binary else ''}"
        rows = [("Choice", "Treats", per_head, f"All {policy.population:,}")]
        for name, share, found in each:
            head, whole = self._amount(found.value), number(found.value * policy.population, "+")
            if math.isfinite(found.low) and found.low < found.high:
                ends = (number(end * policy.population, "+") for end in (found.low, found.high))
                head += f" ({self._range(found.low, found.high)})"
                whole += f" ({' to '.join(ends)})"
            rows.append((name, percent(share), head, whole))
        return [*rows, ("treat nobody", "0%", "0", "0")]

    def _varying(self) -> Iterator[Passage]:
        if self._answer.groups:
            yield self.groups()

    def groups(self) -> Passage:
        answer = self._answer
        rows = [("Fifth", "People", "Predicted", "Measured", "Interval")]
        rows += [
            (
                f"{g.fifth}{' (top)' if g.fifth == 1 else ''}",
                f"{g.n:,}",
                self._amount(g.predicted),
                self._amount(g.estimate),
                self._range(g.low, g.high),
            )
            for g in answer.groups
        ]
        told = [each.text for each in self._top_fifth()]
        if not answer.targeting.helps:
            told = ["Differences between them may be chance, so do not act on single scores."]
        text = f"The effect{', in points,' if answer.binary else ''} in each fifth of predicted uplift."
        return Passage(" ".join([text, *told]), rows)

    def _top_fifth(self) -> list[Passage]:
        def described(trait: Trait) -> str:
            if trait.level is not None:
                shares = f"{trait.mean:.0%} against {trait.others:.0%}"
                return f"{trait.column} {trait.level!r} in {shares}"
            mean, others = (
                v if isinstance(v, str) else number(v) for v in (trait.mean, trait.others)
            )
            return f"mean {trait.column} {mean} against {others}"

        traits = self._answer.groups[0].traits
        apart = "; ".join(map(described, traits))
        return [Passage(f"What sets the top fifth apart from the rest: {apart}.")] if traits else []

    def rule(self) -> Passage:
        rule, policy = self._answer.rule, self._policy
        assert rule is not None
        earned = f"{self._stated(rule.value, rule.low, rule.high)} a head"
        beside = f"where the full model earns {self._amount(policy.value)}"
        given = [branch for branch in rule.branches if branch.treat]
        if len(rule.branches) == 1:
            only = self._giving(rule.branches[0].label, 1.0)
            return Passage(
                f"No short rule keeps enough of the model's gain: the best is to {only}."
            )
        rows = [(" and ".join(map(str, b.when)), b.label, f"{b.share:.0%}") for b in given]
        if len(given) < len(rule.branches):
            rows.append(("anybody else", self._control, f"{1 - rule.share_treated:.0%}"))
        return Passage(f"A short rule earns {earned}, {beside}:", [("Who", "Arm", "Share"), *rows])

    def _segments(self) -> Iterator[Passage]:
        answer = self._answer
        rows = [(str(answer.by), "People", *self._treatments)]
        rows += [
            (
                each.name + (" *" if each.differs else ""),
                f"{each.n:,}",
                *(
                    f"{self._amount(e.estimate)} ({self._range(e.low, e.high)})"
                    for e in each.effects.values()
                ),
            )
            for each in answer.segments
        ]
        found = "No segment is shown to differ from the rest"
        if any(each.differs for each in answer.segments):
            found = "A * marks those shown to differ from the rest"
        together = (
            f", with {self.interval}s that hold all together" if answer.interval != "none" else ""
        )
        yield Passage(
            f"Effects by {answer.by}{', in points' if answer.binary else ''}{together}. {found}:",
            rows,
        )
