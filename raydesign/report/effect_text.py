"""One outcome's effects as text, in its own unit and to the digits that its data allow."""

import math
from collections.abc import Container, Mapping

from raydesign.core.statements import Statement
from raydesign.findings.answer import Answer
from raydesign.findings.outcomes import OutcomeEffects
from raydesign.report.numbers import number, p_value
from raydesign.report.passages import reworded, shortened

_RARE = 0.01
_LONGEST_NAME = 20
"""In a table's header."""


def name_of(answer: Answer, before: str = "") -> str:
    """The primary outcome's, after some words. Without a name of its own there is nothing."""
    if answer.outcome == "outcome":
        return ""
    # A rise in "stayed = no" is not a rise in "stayed".
    return before + answer.outcome + ("" if answer.event is None else f" = {answer.event}")


def heading(name: str) -> str:
    return shortened(name, _LONGEST_NAME)


class EffectText:
    def __init__(self, found: Answer | OutcomeEffects, name: str, level: float) -> None:
        self._found, self._name = found, name
        self.scale, self.unit = (100, " points") if found.binary else (1, "")
        self.in_points = ", in points" if found.binary else ""
        anytime = " anytime-valid" if found.interval == "anytime" else ""
        self.interval = f"{100 * level:g}%{anytime} interval"
        together = f", with {self.interval}s that hold all together"
        self.together = "" if found.interval == "none" else together

    def effect(self, value: float, sign: str = "+") -> str:
        """To the second digit of the smallest standard error, so that all figures line up."""
        se = self.scale * min((e.se for e in self._found.effects.values() if e.se > 0), default=0)
        return number(self.scale * value, sign, se=se if value and se >= 1e-6 else 0)

    def range(self, low: float, high: float) -> str:
        anything = self._found.binary and low <= -1 and high >= 1
        if math.isfinite(low) and not anything:
            return f"{self.effect(low)} to {self.effect(high)}"
        return "no valid interval" if self._found.interval == "none" else "too little data"

    def figure(self, value: float, low: float, high: float) -> Statement:
        effect, bounds = self.effect(value) + self.unit, self.range(low, high)
        named = f"{self.interval} {bounds}" if math.isfinite(low) else bounds
        return reworded(f"{effect} ({bounds})", f"{effect} ({named})")

    def _mean(self, arm: str) -> str:
        means = self._found.means
        if not self._found.binary:
            return number(means[arm])
        rare = any(0 < each < _RARE for each in means.values())
        return f"{self.effect(means[arm], sign='')}%" if rare else f"{means[arm]:.1%}"

    def rows(
        self, treatments: Container[str], verdicts: Mapping[str, str] | None = None
    ) -> list[tuple[str, ...]]:
        """`verdicts` are of guardrails. They take the place of the standard errors."""
        control, mean = next(iter(self._found.means)), f"Mean {heading(self._name)}".strip()
        rows: list[tuple[str, ...]] = [("Arm", mean, "Effect", "Interval", "s.e.", "p", "Lift")]
        rows.append((control, self._mean(control), *[""] * 5))
        for arm, effect in self._found.effects.items():
            if arm in treatments:
                lift = "" if math.isnan(effect.lift) else f"{effect.lift:+.0%}"
                if math.isfinite(effect.lift_low):
                    lift += f" ({effect.lift_low:+.0%} to {effect.lift_high:+.0%})"
                se = "" if math.isnan(effect.se) else self.effect(effect.se, sign="")
                figures = self.effect(effect.estimate), self.range(effect.low, effect.high)
                rows.append((arm, self._mean(arm), *figures, se, p_value(effect.p), lift))
        if not any(row[-1] for row in rows[1:]):
            rows = [row[:-1] for row in rows]
        if verdicts:
            column = ["Guardrail", "", *(verdicts[row[0]] for row in rows[2:])]
            rows = [(*row[:4], cell, *row[5:]) for row, cell in zip(rows, column, strict=True)]
        return rows
