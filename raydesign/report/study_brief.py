"""A study's answer in about ten lines: the verdict, what it rests on, and what to do next."""

import math
import re

from raydesign.report.numbers import p_value, percent
from raydesign.report.passages import Passage, narrowed
from raydesign.report.study_words import Words

_MOST_TREATMENTS = 4


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z`])", text)[0]


class Brief(Words):
    def lines(self, more: str = "For more, add `report`.", scored: bool = False) -> list[Passage]:
        """`more` says how to see the rest, and `scored` whether the scores have been written.
        Segments are added, as they were asked for."""
        answer = self._answer
        # Several treatments need the room.
        helps = [self._helps] if answer.ate is not None or answer.targeting.helps else []
        order = {
            "effects": [self._arms, *helps, self._choice],
            "targeting": [self._ranking, self._ends, self._choice, self._average],
            "policy": [self._earnings, self._helps, self._average],
            "groups": [self._fifths, self._choice],
        }[answer.leads_with]
        passages = [narrowed(passage) for part in order if (passage := part()).text]
        passages += [*self._within_budget(), *(self._segments() if answer.segments else ())]
        return [*passages, self._basis(), Passage(f"Next: {self._step(scored)}. {more}")]

    def _figure(self, value: float, low: float, high: float) -> str:
        return f"{self._amount(value)}{self._unit} ({self._range(low, high)})"

    def _average(self) -> Passage:
        answer = self._answer
        if ate := answer.ate:
            figure = self._figure(ate.estimate, ate.low, ate.high)
            if ate.low > 0 or ate.high < 0:
                way = "raises" if ate.low > 0 else "lowers"
                return Passage(f"On average the treatment {way} the outcome: {figure}.")
            unclear = ", not shown to differ from 0" if math.isfinite(ate.low) else ""
            return Passage(f"The average effect is {figure}{unclear}.")
        clear = sum(each.low > 0 or each.high < 0 for each in answer.effects.values())
        if not (best := answer.best):
            return Passage("The treatments' average effects have no intervals.")
        standing = "looks best, but is not shown to be" if best.rivals else "is shown to be best"
        verb = "have" if clear > 1 else "has"
        count = f"{clear or 'None'} of {len(answer.effects)} treatments {verb}"
        return Passage(f"{count} a clear effect. Net of costs, {best.label} {standing}.")

    def _arms(self) -> Passage:
        """Of many treatments, those that do most good."""
        answer, (header, control, *rows) = self._answer, self._effect_rows()
        sign = 1 if answer.lower_is_better else -1
        ranked = sorted(answer.effects, key=lambda label: sign * answer.effects[label].estimate)
        shown = [row for row in rows if row[0] in ranked[:_MOST_TREATMENTS]]
        some = f" The top {len(shown)}:" if len(shown) < len(rows) else ""
        in_points = " Effects are in points." if answer.binary and not answer.ate else ""
        return Passage(self._average().text + in_points + some, [header, control, *shown])

    def _helps(self) -> Passage:
        found = self._answer.targeting
        test = f" (p {p_value(found.p)})".replace("p 0", "p = 0") * found.helps
        return Passage(f"{self._on_targeting().removesuffix('.')}{test}.")

    def _ranking(self) -> Passage:
        found, verdict = self._answer.targeting, self._helps().text
        if math.isnan(found.auq):
            return Passage(verdict)
        lead = self._figure(found.auq, found.low, found.high)
        return Passage(f"{verdict}\nThe ranking's lead over a random one (AUQ) is {lead}.")

    def _ends(self) -> Passage:
        if not (self._answer.targeting.helps and (groups := self._answer.groups)):
            return Passage("")
        top, bottom = (self._figure(g.estimate, g.low, g.high) for g in (groups[0], groups[-1]))
        return Passage(f"The effect is {top} in the top fifth, and {bottom} in the bottom.")

    def _fifths(self) -> Passage:
        return Passage(self._helps().text, self.groups().rows if self._answer.groups else ())

    def _choice(self) -> Passage:
        policy = self._policy
        if not policy.follow:
            return Passage(self._one_arm(self._figure))
        gain = self._figure(policy.value, policy.low, policy.high)
        text = f"{self._picks()}, for a {self._gain} of {gain} a head, net of costs."
        return Passage(text if policy.lead.low > 0 else f"{text} {self._standing()}")

    def _picks(self) -> str:
        if (share := self._policy.share_treated) == 1:
            return f"{self._follow_the_model()}: give each person the treatment that it picks"
        return f"{self._follow_the_model()}: treat the {percent(share)} whom it picks"

    def _standing(self) -> str:
        rival = "one arm for all" if self._reached(self._best_arm) == 1 else "picking at random"
        if self._policy.lead.low > 0:
            return f"That beats {rival}."
        return f"That is expected, but not shown, to beat {rival}."

    def _earnings(self) -> Passage:
        follow = self._policy.follow
        text = f"{self._picks()}. {self._standing()}" if follow else self._one_arm(self._figure)
        best = max(self._treatments, key=lambda label: self._earned(label).value)
        header, *rows = self.choices([best])
        return Passage(text, [header, *((*row[:3], row[3].partition(" (")[0]) for row in rows)])

    def _basis(self) -> Passage:
        answer = self._answer
        source = f"Brackets are {self.interval}s, from" if answer.interval != "none" else "From"
        notes = [*answer.validity, *([answer.missing_outcomes] if answer.missing else [])]
        return Passage(" ".join([f"{source} {answer.n:,} outcomes.", *map(_first_sentence, notes)]))

    def _step(self, scored: bool) -> str:
        policy = self._policy
        if self._answer.running:
            return "enrol and record more, or close the study"
        label = self._best_arm
        if policy.follow or self._reached(label) < 1:
            step = (
                "act on the scores' column `action`"
                if scored
                else "use `scores` to list whom to treat"
            )
        else:
            step = self._giving(label)
        if policy.follow:
            shown = policy.lead.low > 0 or self._answer.targeting.helps
        else:
            shown = label == self._control or policy.everybody[label].low > 0
        return step if shown else f"if you must choose now, {step}"
