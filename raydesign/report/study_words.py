"""A study's findings in plain words, each with a short form and a long one."""

import math
from collections.abc import Container, Iterator, Sequence

from raydesign.columns.arms import arm_by_label
from raydesign.columns.terms import Trait
from raydesign.core.doubts import doubts_among
from raydesign.core.statements import Statement
from raydesign.findings.answer import Answer
from raydesign.inference.estimate import Best
from raydesign.inference.policy_value import Value
from raydesign.report.numbers import number, p_value, percent
from raydesign.report.passages import Passage, reworded
from raydesign.report.scored import on_scored
from raydesign.spec.stopping import BEST

_MOST_RIVALS = 5


class Words:
    def __init__(self, answer: Answer) -> None:
        self._answer, self._policy = answer, answer.policy
        self._control, *self._treatments = answer.means
        self.scale, self._unit = (100, " points") if answer.binary else (1, "")
        anytime = " anytime-valid" if answer.interval == "anytime" else ""
        self.interval = f"{100 * answer.level:g}%{anytime} interval"
        together = f", with {self.interval}s that hold all together"
        self._together = "" if answer.interval == "none" else together
        self._in_points = ", in points" if answer.binary else ""
        self._gain = "fall" if answer.lower_is_better else "gain"
        self._notes = [*answer.validity, *([answer.missing_outcomes] if answer.missing else [])]

    def opening(self) -> list[Passage]:
        """The goal's own answer, and then the others in brief."""
        answer, ranking = self._answer, Passage(self._ranking())
        effects = [Passage(self._average(), self._effect_rows(answer.effects))]
        if answer.leads_with == BEST:
            return [*self._doubt(), *self._decision(), Passage(self._chosen()), *effects]
        if answer.best:
            effects.append(Passage(self._best(answer.best)))
        in_full = answer.leads_with == "policy" or answer.allocation is not None
        advice = [Passage(self._advice(), self.choices() if in_full else ()), *self._spending()]
        passages = {
            "effects": [*effects, ranking, *advice],
            "targeting": [ranking, *advice, *effects],
            "policy": [*advice, ranking, *effects],
            "groups": [*([self.groups()] if answer.groups else []), ranking, *advice, *effects],
        }[answer.leads_with]
        return [*self._doubt(), *self._decision(), *passages, *self._segments()]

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
        if best.label == self._control:
            return Statement(f"{best.label}, the control arm, {stands}.")
        effect = answer.effects[best.label]
        figure = self._figure(best.estimate, effect.low, effect.high)
        start = f"{best.label} {stands}. Corrected for having been picked, its effect is"
        more = f" This data cannot tell that it beats {self._rivals(best)}." if best.rivals else ""
        return reworded(f"{start} {figure.short}.", f"{start} {figure}.{more}")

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
        notes = [*self._notes, *(f"Warning: {each}" for each in answer.warnings)]
        return [*passages, *map(Passage, notes), Passage(f"Made by raydesign {answer.version}.")]

    def _effect(self, value: float, sign: str = "+") -> str:
        """To the second digit of the smallest standard error, so that all figures line up."""
        se = self.scale * min((e.se for e in self._answer.effects.values() if e.se > 0), default=0)
        return number(self.scale * value, sign, se=se if value and se >= 1e-6 else 0)

    def _range(self, low: float, high: float) -> str:
        anything = self._answer.binary and low <= -1 and high >= 1
        if math.isfinite(low) and not anything:
            return f"{self._effect(low)} to {self._effect(high)}"
        return "no valid interval" if self._answer.interval == "none" else "too little data"

    def _figure(self, value: float, low: float, high: float) -> Statement:
        effect, bounds = self._effect(value) + self._unit, self._range(low, high)
        named = f"{self.interval} {bounds}" if math.isfinite(low) else bounds
        return reworded(f"{effect} ({bounds})", f"{effect} ({named})")

    def _average(self) -> Statement:
        answer, source = self._answer, f"from {self._answer.n:,} outcomes"
        clear = sum(each.low > 0 or each.high < 0 for each in answer.effects.values())
        if not (ate := answer.ate):
            long = f"Average effects against control{self._in_points}, {source}{self._together}:"
            if not answer.best:
                return reworded("The treatments' average effects have no intervals.", long)
            verb = "have" if clear > 1 else "has"
            count = f"{clear or 'None'} of {len(answer.effects)} treatments {verb}"
            return reworded(f"{count} a clear effect. {self._best(answer.best).short}", long)
        figure = self._figure(ate.estimate, ate.low, ate.high)
        long = f"Average treatment effect: {figure}, {source}."
        if clear:
            moves = f"treatment {'raises' if ate.low > 0 else 'lowers'} the outcome"
            return reworded(f"On average the {moves}: {figure.short}.", f"{long} The {moves}.")
        short, unclear = f"The average effect is {figure.short}", "not shown to differ from 0"
        if math.isfinite(ate.low):
            return reworded(f"{short}, {unclear}.", f"{long} It is {unclear}.")
        return reworded(f"{short}.", long)

    def _best(self, best: Best) -> Statement:
        short, long = "is shown to be best", "It is shown to beat every other arm"
        if best.rivals:
            short = "looks best, but is not shown to be"
            long = f"This data cannot tell that it beats {self._rivals(best)}"
        rationed = self._reached(best.label) < 1
        opening = "Leaving the budget aside, and" if rationed else "As one treatment for everybody,"
        return reworded(
            f"Net of costs, {best.label} {short}.",
            f"{opening} net of costs, {best.label} looks best. {long}. Allowing for the bias of"
            f" looking best, expect an effect of {self._effect(best.estimate)}{self._unit}.",
        )

    def _effect_rows(self, treatments: Container[str]) -> list[tuple[str, ...]]:
        answer = self._answer
        means = {arm: f"{m:.1%}" if answer.binary else number(m) for arm, m in answer.means.items()}
        rows: list[tuple[str, ...]] = [("Arm", "Mean", "Effect", "Interval", "s.e.", "p", "Lift")]
        rows.append((self._control, means[self._control], *[""] * 5))
        for arm, effect in answer.effects.items():
            if arm in treatments:
                lift = "" if math.isnan(effect.lift) else f"{effect.lift:+.0%}"
                if math.isfinite(effect.lift_low):
                    lift += f" ({effect.lift_low:+.0%} to {effect.lift_high:+.0%})"
                se = "" if math.isnan(effect.se) else self._effect(effect.se, sign="")
                figures = self._effect(effect.estimate), self._range(effect.low, effect.high)
                rows.append((arm, means[arm], *figures, se, p_value(effect.p), lift))
        return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]

    def _ranking(self, with_lead: bool = True) -> Statement:
        found, short_test, long_test = self._answer.targeting, "", ""
        if self._answer.features == ():
            return Statement("There are no features, so nothing can be said of who gains more.")
        if math.isnan(found.auq):
            return Statement("There are too few outcomes to tell whether targeting helps.")
        if found.helps:
            verdict = "Targeting helps: those predicted to gain more do gain more"
            short_test = f" (p {p_value(found.p, equal='= ')})"
            long_test = f", and the test's p is {p_value(found.p, below='below ')}"
        elif self._answer.interval == "none":
            verdict = "This design cannot show that targeting helps"
        else:
            verdict = "Targeting is not shown to help: this data cannot tell who gains more"
        short, lead = f"{verdict}{short_test}.", "The ranking's lead over a random one (AUQ) is"
        auq = self._figure(found.auq, found.low, found.high)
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

    def _reached(self, label: str) -> float:
        return self._policy.affordable.get(label, 1.0)

    def _earned(self, label: str) -> Value:
        """By giving that arm to as many people as the budget allows."""
        share, whole = self._reached(label), self._policy.everybody[label]
        return Value(share * whole.value, share * whole.low, share * whole.high)

    @property
    def _best_arm(self) -> str:
        """The advice or, if that is to follow the model, its nearest rival."""
        if not self._policy.follow:
            return self._policy.action or self._policy.best_arm
        return max(self._policy.everybody, key=lambda label: self._earned(label).value)

    @property
    def _advice_is_shown(self) -> bool:
        if self._policy.follow:
            return self._policy.lead.low > 0 or self._answer.targeting.helps
        return self._best_arm == self._control or self._earned(self._best_arm).low > 0

    def _giving(self, label: str, share: float | None = None) -> str:
        """By default, to as many people as the budget allows."""
        if label == self._control:
            return "treat nobody"
        unnamed = [arm_by_label(each.lower()) for each in self._treatments] == [1]
        if (share := share or self._reached(label)) == 1:
            return "treat everybody" if unnamed else f"give everybody {label}"
        some = f"a random {100 * share:.2g}%" if share < 0.99 else "nearly all"
        return f"treat {some}" if unnamed else f"give {label} to {some}"

    def _advice(self, with_gain: bool = True) -> Statement:
        """The short form can leave the model's gain to a table."""
        policy, lead, running = self._policy, self._policy.lead, self._answer.running
        if not policy.follow:
            return self._one_arm()
        follow = "So far, follow the model" if running else "Follow the model"
        if not self._advice_is_shown:
            follow = f"The best guess{' so far' if running else ''} is to follow the model"
        share = percent(policy.share_treated)
        short = f"{follow}: treat the {share} whom it picks"
        if self._answer.scored:
            short = f"{follow}: treat whom it picks, which is {share} of the people analysed"
        if policy.share_treated == 1:
            short = f"{follow}: give each person the treatment that it picks"
        gain = self._figure(policy.value, policy.low, policy.high)
        short += f", for a {self._gain} of {gain.short} a head, net of costs." if with_gain else "."
        beats = "beats" if lead.low > 0 else "is expected, but not shown, to beat"
        if not (with_gain and lead.low > 0):
            rival = "one arm for all" if self._reached(self._best_arm) == 1 else "picking at random"
            short += f" That {beats} {rival}."
        return reworded(
            short,
            f"{follow} (`action` in the scores): it treats {share} of people, for a {self._gain} of"
            f" {gain} a head, net of costs. It {beats} the best single choice, which is to"
            f" {self._giving(self._best_arm)} (measured lead {self._effect(lead.value)};"
            f" {self._range(lead.low, lead.high)}).",
        )

    def _one_arm(self) -> Statement:
        answer, label, end = self._answer, self._best_arm, "."
        advice = f"The best choice{' so far' if answer.running else ''} is to {self._giving(label)}"
        if self._reached(label) < 1:
            advice += " of people, as many as the budget allows"
        elif answer.targeting.helps:
            end = ". The ranking matters only if you must pick some."
        if label != self._control:
            earned = self._earned(label)
            gain = self._figure(earned.value, earned.low, earned.high)
            doubt = "" if self._advice_is_shown else ", but it is not shown to pay"
            start, end = f"{advice}: that is a {self._gain} of", f"a head, net of costs{doubt}{end}"
            return reworded(f"{start} {gain.short} {end}", f"{start} {gain} {end}")
        others = [self._policy.everybody[each] for each in self._treatments]
        if any(each.value > 0 for each in others):
            why = "the budget allows no treatment that pays"
        elif all(each.high < 0 for each in others):
            why = "treating everybody is shown to lose, net of costs"
        else:
            why = "treating everybody does not look as if it pays, but this data cannot rule it out"
        return Statement(f"{advice}: {why}{end}")

    def choices(self, treatments: Sequence[str] = (), brief: bool = False) -> list[tuple[str, ...]]:
        """What each earns within the budget, beside treating nobody. Brief totals have no range."""
        policy, rule = self._policy, self._answer.rule
        model: tuple[str, float, Value] = ("follow the model", policy.share_treated, policy)
        each = [] if self._answer.features == () and not policy.follow else [model]
        if rule and policy.follow:
            each.append(("follow the rule", rule.share_treated, rule))
        for arm in filter(self._reached, treatments or self._treatments):
            each.append((self._giving(arm), self._reached(arm), self._earned(arm)))
        per_head = f"Net {self._gain} a head{', points' if self._answer.binary else ''}"
        rows = [("Choice", "Treats", per_head, f"All {policy.population:,}")]
        for name, share, found in each:
            head, figures = self._effect(found.value), (found.value, found.low, found.high)
            total, low, high = (number(figure * policy.population, "+") for figure in figures)
            if math.isfinite(found.low) and found.low < found.high:
                head += f" ({self._range(found.low, found.high)})"
                total = total if brief else f"{total} ({low} to {high})"
            rows.append((name, percent(share), head, total))
        return [*rows, ("treat nobody", "0%", "0", "0")]

    def groups(self) -> Passage:
        answer, rows = self._answer, [("Quintile", "People", "Predicted", "Measured", "Interval")]
        for g in answer.groups:
            name = "1 (top)" if g.fifth == 1 else str(g.fifth)
            effects = self._effect(g.predicted), self._effect(g.estimate)
            rows.append((name, f"{g.n:,}", *effects, self._range(g.low, g.high)))
        chance = "Differences between them may be chance, so do not act on single scores."
        told = self._top_quintile() if answer.targeting.helps else [chance]
        effect = "The effect, in points," if answer.binary else "The effect"
        return Passage(" ".join([f"{effect} in each quintile of predicted uplift.", *told]), rows)

    def _top_quintile(self) -> list[str]:
        apart = "; ".join(map(_described, self._answer.groups[0].traits))
        return [f"What sets the top quintile apart from the rest: {apart}."] if apart else []

    def rule(self) -> Passage:
        rule = self._answer.rule
        assert rule is not None
        if len(rule.branches) == 1:
            only = f"the best is to {self._giving(rule.branches[0].label, 1.0)}"
            return Passage(f"No short rule keeps enough of the model's gain: {only}.")
        earned = f"{self._figure(rule.value, rule.low, rule.high)} a head"
        beside = f"where the full model earns {self._effect(self._policy.value)}"
        given = [branch for branch in rule.branches if branch.treat]
        rows = [(" and ".join(map(str, b.when)), b.label, f"{b.share:.0%}") for b in given]
        if len(given) < len(rule.branches):
            rows.append(("anybody else", self._control, f"{1 - rule.share_treated:.0%}"))
        return Passage(f"A short rule earns {earned}, {beside}:", [("Who", "Arm", "Share"), *rows])

    def _segments(self) -> Iterator[Passage]:
        answer, found = self._answer, "No segment is shown to differ from the rest"
        rows = [(str(answer.by), "People", *self._treatments)]
        for each in answer.segments:
            effects = each.effects.values()
            cells = (f"{self._effect(e.estimate)} ({self._range(e.low, e.high)})" for e in effects)
            rows.append((f"{each.name} *" if each.differs else each.name, f"{each.n:,}", *cells))
        if any(each.differs for each in answer.segments):
            found = "A * marks those shown to differ from the rest"
        if answer.segments:
            title = f"Effects by {answer.by}{self._in_points}{self._together}"
            yield Passage(f"{title}. {found}:", rows)


def _described(trait: Trait) -> str:
    if trait.level is not None:
        return f"{trait.column} {trait.level!r} in {trait.mean:.0%} against {trait.others:.0%}"
    mean, others = (v if isinstance(v, str) else number(v) for v in (trait.mean, trait.others))
    return f"mean {trait.column} {mean} against {others}"
