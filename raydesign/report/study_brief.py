"""A study's answer in about ten lines: the verdict, what it rests on, and what to do next."""

from raydesign.core.doubts import doubts_among
from raydesign.report.passages import Passage, narrowed
from raydesign.report.study_words import Words
from raydesign.spec.stopping import BEST

_MOST_TREATMENTS = 4


class Brief(Words):
    def lines(self, more: str = "For more, add `report`.", scored: bool = False) -> list[Passage]:
        """`more` says how to see the rest, and `scored` whether the scores have been written.
        Segments are added, as they were asked for."""
        step = self._step(scored)
        if doubts_among(self._answer.warnings):
            step = f"look into the warnings. If all is well, {step}"
        closing = [self._basis(), Passage(f"Next: {step}. {more}")]
        findings = map(narrowed, self._findings())
        return [
            *self._doubt(),
            *self._decision(),
            *findings,
            *self._spending(),
            *self._segments(),
            *closing,
        ]

    def _findings(self) -> list[Passage]:
        if self._answer.leads_with == BEST:
            return [self._arms(self._chosen().short)]
        answer, helps = self._answer, Passage(self._ranking(with_lead=False).short)
        average, advice = Passage(self._average().short), Passage(self._advice().short)
        # Several treatments need the room.
        if_room = [helps] if answer.ate or answer.targeting.helps else []
        return {
            "effects": [self._arms(average.text), *if_room, advice],
            "targeting": [Passage(self._ranking().short), *self._ends(), advice, average],
            "policy": [self._earnings(), helps, average],
            "groups": [Passage(helps.text, self.groups().rows if answer.groups else ()), advice],
        }[answer.leads_with]

    def _arms(self, text: str) -> Passage:
        """Of many treatments, those that do most good."""
        answer = self._answer
        sign = 1 if answer.lower_is_better else -1
        ranked = sorted(answer.effects, key=lambda label: sign * answer.effects[label].estimate)
        if answer.binary and not answer.ate:
            text += " Effects are in points."
        if len(ranked) > _MOST_TREATMENTS:
            text += f" The top {_MOST_TREATMENTS}:"
        return Passage(text, self._effect_rows(ranked[:_MOST_TREATMENTS]))

    def _ends(self) -> list[Passage]:
        if not (self._answer.targeting.helps and (groups := self._answer.groups)):
            return []
        top, last = (self._figure(g.estimate, g.low, g.high).short for g in (groups[0], groups[-1]))
        return [Passage(f"The effect is {top} in the top quintile, and {last} in the bottom.")]

    def _earnings(self) -> Passage:
        best = max(self._treatments, key=lambda label: self._earned(label).value)
        return Passage(self._advice(with_gain=False).short, self.choices([best], brief=True))

    def _basis(self) -> Passage:
        answer, notes = self._answer, (note.short for note in self._notes)
        source = f"Brackets are {self.interval}s, from" if answer.interval != "none" else "From"
        return Passage(" ".join([f"{source} {answer.n:,} outcomes.", *notes]))

    def _step(self, scored: bool) -> str:
        if self._answer.running:
            has_rule = bool(self._decision())
            return "enrol and record more" + ("" if has_rule else ", or close the study")
        if not self._policy.follow and self._reached(self._best_arm) == 1:
            step = self._giving(self._best_arm)
        elif scored:
            step = "act on the scores' column `action`"
        else:
            step = "use `scores` to list whom to treat"
        decision = self._answer.decision
        chosen = decision is not None and decision.reason == BEST
        return step if chosen or self._advice_is_shown else f"if you must choose now, {step}"
