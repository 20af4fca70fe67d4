"""Keep a treatment from the people whom it would harm beyond a guardrail's margin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raydesign.core.guardrails import BREACHED, HOLDS
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.crossfit import HeldOut
from raydesign.inference.intervals import Confidence
from raydesign.learners.fitting import FittedUplift


@dataclass(frozen=True)
class Restriction:
    """These arms are only for people whose predicted harm is within the limit."""

    harm: FittedUplift
    limit: float
    arms: tuple[int, ...]

    def exceeded(self, harm: Floats) -> Bools:
        """By these predictions, which have treatments along the last axis."""
        restricted = np.isin(np.arange(1, harm.shape[-1] + 1), self.arms)
        return np.asarray(restricted & (harm > self.limit))


@dataclass(frozen=True)
class Sparing:
    treatments: int
    closed: tuple[int, ...]
    """The arms that are for nobody."""
    restrictions: tuple[Restriction, ...] = ()

    @property
    def arms(self) -> list[int]:
        """Those that are not for everybody."""
        return sorted({*self.closed, *(arm for each in self.restrictions for arm in each.arms)})

    def barred(self, features: Floats, cells: Ints) -> Bools:
        """For each row and treatment."""
        harms = [each.harm.for_analysis(features, cells) for each in self.restrictions]
        return self.barred_by(harms, (len(cells),))

    def barred_by(self, harms: Sequence[Floats], shape: tuple[int, ...]) -> Bools:
        """By other models' predictions of each restriction's harm."""
        barred = np.zeros((*shape, self.treatments), dtype=bool)
        barred[..., [arm - 1 for arm in self.closed]] = True
        for restriction, harm in zip(self.restrictions, harms, strict=True):
            barred |= restriction.exceeded(harm)
        return barred


def can_spare(harm: HeldOut, arm: int, verdict: str, limit: float, confidence: Confidence) -> bool:
    """Whether the features tell whom an arm harms, judged on people whom the model had not seen.
    Without this test, a random part of the population could be given an arm that harms all."""
    if verdict == HOLDS:
        return False
    units, spared = harm.units, harm.uplift[..., arm - 1] > limit
    beyond_average = units.gains[:, arm - 1] - units.share * units.effects[arm - 1]
    difference = harm.total((spared - (spared @ units.share)[:, None]) * beyond_average)
    if not confidence.interval(difference).low > 0:
        return False
    return verdict != BREACHED or units.effect_of(arm * ~harm.own(spared)).estimate <= limit
