"""A study's answer in about ten lines: the verdict, what it rests on, and what to do next."""

from raydesign.core.doubts import doubts_among
from raydesign.report.effect_text import name_of
from raydesign.report.outcome_words import on_proxy, secondary_in_brief
from raydesign.report.passages import Passage, as_text, narrowed
from raydesign.report.study_words import Words
from raydesign.spec.stopping import BEST

_MOST_TREATMENTS = 4
_MOST_LINES = 15
"""With further outcomes. Beyond it, what matters least is left to the full answer."""


class Brief(Words):
    def lines(self, more: str = "For more, add `report`.", scored: bool = False) -> list[Passage]:
        """`more` says how to see the rest, and `scored` whether the scores have been written.
        Compliers and segments are added, as they were asked for."""
        step = self._step(scored)
        if doubts_among(self._answer.warnings):
            step = f"look into the warnings. If all is well, {step}".replace(", if you", " and you")
        start = [*self._doubt(), *self._decision()]
        closing = [self._basis(), Passage(f"Next: {step}. {more}")]
        findings = self._with_outcomes(_MOST_TREATMENTS)
        for most in (3, 2, 0) if self._answer.outcomes else ():
            if len(as_text([*start, *findings, *closing]).splitlines()) > _MOST_LINES:
                findings = self._with_outcomes(most)
        asked = [*self._compliers.brief(), *self._spending(), *self._segments()]
        return [*start, *findings, *asked, *closing]

    def _with_outcomes(self, most: int) -> list[Passage]:
        answer, said = self._answer, list(map(narrowed, self._findings(most)))
        roomy, breached = most == _MOST_TREATMENTS, self._guardrails.breached
        guardrails = self._guardrails.summary().short if answer.guardrails else ""
        # Advice that rests on the proxy has said so, and how far.
        implied = answer.proxy and answer.proxy.verdict == "agrees" and self.advice.on_proxy()
        proxy = on_proxy(answer).short if answer.proxy and (roomy or not implied) else ""
        rest = list(
            filter(None, ["" if breached else guardrails, proxy, secondary_in_brief(answer)])
        )
        if not roomy and rest:
            last = [] if said[-1].rows else [said.pop().text]
            rest = [" ".join([*last, *rest])]
        return [*([Passage(guardrails)] if breached else []), *said, *map(Passage, rest)]

    def _findings(self, most: int) -> list[Passage]:
        """`most` is of the treatments in a table. With none, only the goal's own answer and the
        advice are left."""
        if self._answer.leads_with == BEST:
            return [self._arms(self._chosen().short, most)]
        answer, helps = self._answer, Passage(self._ranking(with_lead=False).short)
        average, advice = Passage(self._average().short), Passage(self.advice.statement().short)
        ranking, roomy = Passage(self._ranking().short), most == _MOST_TREATMENTS
        # Several treatments need the room.
        if_room = [helps] if (answer.ate or answer.targeting.helps) and roomy else []
        if not most and answer.leads_with != "effects":
            return [advice] if answer.leads_with == "policy" else [helps, advice]
        return {
            "effects": [self._arms(average.text, most), *if_room, advice],
            "targeting": [ranking, *(self._ends() if roomy else []), advice, average],
            "policy": [
                self._earnings(),
                *([helps] if roomy else []),
                *([average] if most > 2 else []),
            ],
            "groups": [Passage(helps.text, self.groups().rows if answer.groups else ()), advice],
        }[answer.leads_with]

    def _arms(self, text: str, most: int) -> Passage:
        """Of many treatments, those that do most good, and the one that is advised."""
        answer, advised = self._answer, self._policy.action
        sign = 1 if answer.lower_is_better else -1
        ranked = sorted(answer.effects, key=lambda label: sign * answer.effects[label].estimate)
        if not most:
            return Passage(
                text if answer.ate or answer.leads_with == BEST else self._one_of(text, ranked)
            )
        if answer.binary and not answer.ate:
            text += " Effects are in points."
        if answer.outcomes and advised in ranked[most:]:
            shown = [*ranked[: most - 1], advised]
            return Passage(f"{text} The top {most - 1}, and the choice:", self._effect_rows(shown))
        if len(ranked) > most:
            text += f" The top {most}:"
        return Passage(text, self._effect_rows(ranked[:most]))

    def _one_of(self, text: str, ranked: list[str]) -> str:
        """In place of a table, the effect of the first that the guardrails allow."""
        label = next((arm for arm in ranked if arm in self.advice.allowed), ranked[0])
        effect = self._answer.effects[label]
        figure = self._text.figure(effect.estimate, effect.low, effect.high)
        return f"{text} That of {label} is {figure.short}."

    def _ends(self) -> list[Passage]:
        if not (self._answer.targeting.helps and (groups := self._answer.groups)):
            return []
        ends = groups[0], groups[-1]
        top, last = (self._text.figure(g.estimate, g.low, g.high).short for g in ends)
        effect = f"The effect{self._on} is"
        return [Passage(f"{effect} {top} in the top quintile, and {last} in the bottom.")]

    def _earnings(self) -> Passage:
        advice = self.advice
        shown = [advice.highest(advice.allowed)] if advice.allowed else []
        if self._policy.rests_on_proxy and self._policy.action in advice.allowed:
            shown = list(dict.fromkeys([advice.best_arm, *shown]))
        return Passage(advice.statement(with_gain=False).short, advice.choices(shown, brief=True))

    def _basis(self) -> Passage:
        answer, notes = self._answer, (note.short for note in self._notes)
        source = f"Brackets are {self.interval}s, from" if answer.interval != "none" else "From"
        # A further outcome may be known for other people.
        differ = any(each.n != answer.n for each in answer.outcomes.values())
        of = f" of {name_of(answer) or 'the primary one'}" if differ else ""
        return Passage(" ".join([f"{source} {answer.n:,} outcomes{of}.", *notes]))

    def _step(self, scored: bool) -> str:
        advice, decision = self.advice, self._answer.decision
        if self._answer.running:
            step = "enrol and record more" + (f", as {advice.doubt}" if advice.doubt else "")
            return step + ("" if self._decision() else ", or close the study")
        if not self._policy.follow and advice.reached(advice.best_arm) == 1:
            step = advice.giving(advice.best_arm)
        elif scored:
            step = "act on the scores' column `action`"
        else:
            step = "use `scores` to list whom to treat"
        if advice.doubt:
            return f"get more data, as {advice.doubt}. If you must choose now, {step}"
        chosen = decision is not None and decision.reason == BEST
        return step if chosen or advice.is_shown else f"if you must choose now, {step}"
