"""The result of a study."""

import math
from dataclasses import dataclass, field

from raydesign.inference.estimate import Best, Estimate
from raydesign.report.best_arm import describe_best


@dataclass(frozen=True)
class Allocation:
    """The best assignment within a budget. Amounts are per head, and over treating nobody."""

    budget: float
    spend: float
    predicted_gain: float
    """Net of costs, by the model's own scores, which flatter the choices made with them."""
    shares: dict[str, float]

    def __str__(self) -> str:
        given = (f"{label} {share:.1%}" for label, share in self.shares.items() if share)
        shares = ", ".join(given) or "nobody to assign"
        return (
            f"Within a budget of {self.budget:.4g} a head: {shares}. That spends {self.spend:.4g}."
            f" The model predicts a gain of {self.predicted_gain:.4g} net of costs, which is not a"
            " measurement and tends to be too high."
        )


@dataclass(frozen=True)
class Analysis:
    """Each treatment's average effect over the whole population, against control.

    Attributes:
        n: Units with an outcome.
        missing: Units that are pending or have withdrawn.
        ate: With two arms, the estimate and its 95% interval. The ends are infinite while there is
            too little data for one, and NaN where no valid one exists. With more arms, None.
        interval: "final", "anytime" (valid however often one looks) or "none".
        missing_outcomes: How they were handled.
        effects: As `ate`, by the treatment's label. The intervals hold all together.
        best: With several treatments and valid intervals, the one that looks best for everybody.
        allocation: If a budget was given.
    """

    n: int
    missing: int
    ate: Estimate | None
    interval: str
    missing_outcomes: str
    warnings: tuple[str, ...]
    effects: dict[str, Estimate] = field(default_factory=dict, hash=False)
    best: Best | None = None
    allocation: Allocation | None = field(default=None, hash=False)

    def __str__(self) -> str:
        lines = self._effect_lines()
        if self.best is not None:
            lines.append(describe_best(self.best, f"{self.best.estimate:.4g}"))
        if self.allocation is not None:
            lines.append(str(self.allocation))
        if self.interval == "anytime":
            lines.append(
                "The study is unfinished, so the interval is one that allows looking as often as"
                " you like."
            )
        return "\n".join([*lines, self.missing_outcomes, *(f"Warning: {w}" for w in self.warnings)])

    def _effect_lines(self) -> list[str]:
        kind = {"final": "95% interval", "anytime": "95% anytime-valid interval"}.get(self.interval)

        def described(effect: Estimate, opening: str) -> str:
            bounds = f"{opening}{effect.low:.4g} to {effect.high:.4g}"
            if kind is None:
                bounds = "no valid interval"
            elif math.isinf(effect.low):
                bounds = "too little data for an interval yet"
            return f"{effect.estimate:.4g} ({bounds})"

        if self.ate is not None:
            effect = described(self.ate, f"{kind} ")
            return [f"Average treatment effect: {effect}, from {self.n:,} outcomes."]
        width = max(map(len, self.effects))
        together = f", with {kind}s that hold all together" if kind else ""
        return [
            f"Average effects against control, from {self.n:,} outcomes{together}:",
            *(f"  {label:{width}}  {described(each, '')}" for label, each in self.effects.items()),
        ]
