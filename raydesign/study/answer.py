"""The result of a study."""

import math
from dataclasses import dataclass

from raydesign.inference.estimate import Estimate


@dataclass(frozen=True)
class Analysis:
    """The average treatment effect over the whole population.

    Attributes:
        n: Units with an outcome.
        missing: Units that are pending or have withdrawn.
        ate: The estimate and its 95% interval. The ends are infinite while there is too little
            data for one, and NaN where no valid one exists.
        interval: "final", "anytime" (valid however often one looks) or "none".
        missing_outcomes: How they were handled.
    """

    n: int
    missing: int
    ate: Estimate
    interval: str
    missing_outcomes: str
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        ate = self.ate
        kind = {"final": "95% interval", "anytime": "95% anytime-valid interval"}.get(self.interval)
        if kind is None:
            bounds = "no valid interval"
        elif math.isinf(ate.low):
            bounds = "too little data for an interval yet"
        else:
            bounds = f"{kind} {ate.low:.4g} to {ate.high:.4g}"
        lines = [
            f"Average treatment effect: {ate.estimate:.4g} ({bounds}), from {self.n:,} outcomes."
        ]
        if self.interval == "anytime":
            lines.append(
                "The study is unfinished, so the interval is one that allows looking as often as"
                " you like."
            )
        return "\n".join([*lines, self.missing_outcomes, *(f"Warning: {w}" for w in self.warnings)])
