"""A stopping rule, as it is fixed before the first person is enrolled."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

from raydesign.core.errors import RaydesignError

USUAL_SPENDING = "power:2"
_NAMED = {"obrien-fleming": "O'Brien-Fleming-type", "pocock": "Pocock-type"}
_RANGES = {"power": (0.25, 10.0), "hsd": (-20.0, 5.0)}


def smallest_nonzero(effects: Iterable[float]) -> float:
    """By size, with its sign: the effect that a study is planned for. Without any it is 0."""
    return float(min(filter(None, effects), key=abs, default=0.0))


@dataclass(frozen=True)
class SpendingFunction:
    """How much of an error rate may have been used by each fraction of the budget."""

    family: str
    parameter: float = 0.0

    @staticmethod
    def named(text: str, option: str) -> "SpendingFunction":
        name = text.strip().lower()
        family, _, given = ("power:1" if name == "linear" else name).partition(":")
        if family in _NAMED and not given:
            return SpendingFunction(family)
        try:
            if _RANGES[family][0] <= float(given) <= _RANGES[family][1]:
                return SpendingFunction(family, float(given))
        except (KeyError, ValueError):
            pass
        raise RaydesignError(
            f"`{option}` cannot be {text!r:.60}. Give obrien-fleming, pocock, linear, power:RHO"
            " with RHO from 0.25 to 10, or hsd:GAMMA (Hwang-Shih-DeCani) with GAMMA from -20 to 5."
        )

    def spent(self, error: float, fraction: float) -> float:
        """`error` is one-sided."""
        if self.family == "obrien-fleming":
            return math.erfc(-NormalDist().inv_cdf(error / 2) / math.sqrt(2 * fraction))
        if self.family == "pocock":
            return error * math.log1p((math.e - 1) * fraction)
        if self.family == "power":
            return float(error * fraction**self.parameter)
        if not self.parameter:
            return error * fraction
        return error * math.expm1(-self.parameter * fraction) / math.expm1(-self.parameter)

    def __str__(self) -> str:
        if self.family == "power":
            return f"Kim-DeMets power family, rho = {self.parameter:g}"
        if self.family == "hsd":
            return f"Hwang-Shih-DeCani, gamma = {self.parameter:g}"
        return f"Lan-DeMets, {_NAMED[self.family]}"


@dataclass(frozen=True)
class StoppingRule:
    test: str
    """What it governs, as a goal's `leads_with` names it: "effects", "targeting", "policy" or
    "best"."""
    effect: float | None
    """The size of the smallest that matters. Without one, "best" runs to its budget."""
    sign: int
    """1, or -1 if the effect that is looked for is a change for the worse."""
    arms: int
    alpha: float
    power: float
    alpha_spending: SpendingFunction
    beta_spending: SpendingFunction | None

    @property
    def is_learned(self) -> bool:
        """Whether the test is of a model, which improves as the study grows."""
        return self.test in ("targeting", "policy")

    @property
    def tail(self) -> float:
        """The one-sided error rate of each test. Treatments share theirs by Šidák's correction."""
        if self.is_learned:
            return self.alpha if self.test == "targeting" else self.alpha / 2
        return -math.expm1(math.log1p(-self.alpha) / (self.arms - 1)) / 2
