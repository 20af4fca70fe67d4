"""What a user asks of `plan`, checked as far as it can be without reading a file."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from raydesign.core.arguments import listed
from raydesign.core.errors import RaydesignError, suggest
from raydesign.simulation.scenarios import NAMED
from raydesign.study.log import Plan

USUAL_TARGET = 0.8
MOST_BATCHES = 50
_LEAST_EFFECT = 1e-7
"""In standard deviations. It would take a million times the people on Earth."""


def require_number(name: str, value: object, low: float, high: float, wanted: str) -> None:
    """Strictly between the two."""
    if value is not None and not (isinstance(value, numbers.Real) and low < float(value) < high):
        raise RaydesignError(f"`{name}` is {wanted}, not {value!r}.")


def effects_of(effect: float | Sequence[float] | None, treatments: int) -> tuple[float, ...] | None:
    if effect is None:
        return None
    each = listed(effect)
    if len(each) not in (1, treatments):
        raise RaydesignError(
            f"`effect` has {len(each)} numbers. Give one, or one for each treatment in `arms`."
        )
    for value in each:
        require_number("effect", value, -math.inf, math.inf, "a finite number")
    if not any(each):
        raise RaydesignError(
            "`effect` is 0, which no study can find. Give the smallest effect that would matter."
        )
    return tuple(map(float, each * (treatments // len(each))))


def deviations_of(sd: float | Sequence[float] | None) -> tuple[float | None, float | None]:
    """Control's, and the treated's if that is given."""
    each = listed(sd)
    if sd is not None and len(each) not in (1, 2):
        raise RaydesignError(
            f"`sd` has {len(each)} numbers. Give one, or control's and then the treated's."
        )
    for value in each:
        require_number("sd", value, 0, 1e100, "a standard deviation above 0")
    control, treated, *_ = *each, None, None
    return control, treated


@dataclass(frozen=True)
class Request:
    """Rates and effects are in the outcome's own sign."""

    study: Plan
    """What `init` would be told. Its budget and its type of outcome are not settled yet."""
    base_rate: float | None
    effects: tuple[float, ...] | None
    budget: int | None
    sd: float | None
    treated_sd: float | None
    truth: tuple[str, ...]
    has_past: bool
    power: float
    level: float
    share: float
    error: float | None
    batches: int
    effort: float
    scenario: str | None
    segment: str | None

    def __post_init__(self) -> None:
        require_number("base_rate", self.base_rate, -math.inf, math.inf, "a finite number")
        for name in (name for name in ("power", "share", "effort") if getattr(self, name) is None):
            raise RaydesignError(f"`{name}` is a number, not None.")
        require_number("share", self.share, 0, 1, "a share between 0 and 1, such as 0.8")
        require_number("error", self.error, 0, math.inf, "a size of error above 0")
        require_number("effort", self.effort, 0, 1001, "a multiple above 0, and at most 1,000")
        require_number("power", self.power, 0, 1, "a chance between 0 and 1, such as 0.8")
        if self.power <= round(1 - self.level, 12):
            raise RaydesignError(
                f"`power` is {self.power:g}, but at the level {self.level:g} luck alone finds an"
                f" effect {1 - self.level:.3g} of the time. Ask for more, such as 0.8."
            )
        if not isinstance(self.batches, int) or not 1 <= self.batches <= MOST_BATCHES:
            raise RaydesignError(f"`batches` is from 1 to {MOST_BATCHES}, not {self.batches!r}.")
        if self.budget is not None and (not isinstance(self.budget, int) or self.budget < 1):
            raise RaydesignError(f"`budget` is a whole number of people, not {self.budget!r}.")
        if self.scenario is not None and str(self.scenario) not in NAMED:
            raise RaydesignError(
                f"Unknown `scenario`: {self.scenario!r}. {suggest(str(self.scenario), NAMED)}"
            )
        if self.truth:
            self._check_truth()
        elif not self.has_past:
            self._require_guesses()

    def _check_truth(self) -> None:
        others = {"base_rate": self.base_rate, "effect": self.effects, "scenario": self.scenario}
        others |= {"segment": self.segment, "past": self.has_past or None}
        for name in (name for name, value in others.items() if value is not None):
            raise RaydesignError(f"`truth` describes the whole scenario, so leave out `{name}`.")
        if len(self.truth) != len(self.study.labels):
            raise RaydesignError(
                f"`truth` needs a column for each of the {len(self.study.labels)} arms, with"
                " control's first."
            )

    def _require_guesses(self) -> None:
        if self.base_rate is None:
            raise RaydesignError(
                "Give `base_rate`, the mean outcome without treatment, or `past`, a file that"
                " shows it."
            )
        if self.effects is None and self.budget is None:
            raise RaydesignError(
                "Give `effect`, for the size that would find it, or `budget`, for the smallest"
                " effect that so many people can find."
            )


def check_rates(base: float, effects: Sequence[float] | None, sd: float | None) -> None:
    if sd is None and not 0 < base < 1:
        raise RaydesignError(
            f"`base_rate` is {base:g}, and a rate lies between 0 and 1: write 5% as 0.05. For an"
            " amount, give its `sd` too."
        )
    for effect in effects or ():
        if sd is None and not 0 < base + effect < 1:
            raise RaydesignError(
                f"`effect` {effect:g} takes the rate from {base:g} to {base + effect:g}, which is"
                " not between 0 and 1. It is a difference: from 10% to 12% is 0.02."
            )
        if 0 < abs(effect) < _LEAST_EFFECT * (sd or math.sqrt(base * (1 - base))):
            raise RaydesignError(f"`effect` {effect:g} is too small for any study to find.")
