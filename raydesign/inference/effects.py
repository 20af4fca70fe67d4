"""Each treatment's average effect, with all that a reader would ask of it, and each arm's mean."""

import math
from dataclasses import dataclass

import numpy as np

from raydesign.core.direction import Direction
from raydesign.inference.aipw import Evidence
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.looks import Confidence
from raydesign.inference.simultaneous import dunnett_p


@dataclass(frozen=True)
class Effect(Estimate):
    se: float = math.nan
    p: float = math.nan
    """Below 1 − level just when the interval leaves out 0. So it allows for the other treatments,
    and for repeated looks where the interval does."""
    p_unadjusted: float = math.nan
    """For this treatment alone, at one look."""
    lift: float = math.nan
    """The effect over control's mean, if that is positive."""
    lift_low: float = math.nan
    lift_high: float = math.nan


def effects_and_means(
    evidence: Evidence, confidence: Confidence, direction: Direction
) -> tuple[list[Effect], list[float]]:
    """In the outcome's own sign. The means begin with control's."""
    looks, (level, variance, covariances) = evidence.latest(), evidence.control_mean()
    level, effects = direction.outcomes(level), []
    for look, interval, covariance in zip(
        looks.each, looks.within(confidence), covariances, strict=True
    ):
        interval, alone = turned(interval, direction), Confidence().p(look)
        if confidence.anytime_budget is None:
            p = dunnett_p(looks.shared, alone)
        else:
            p = min(confidence.p(look) * len(looks.each), 1.0)
        se = math.sqrt(look.variance) or math.nan
        lift = _lift(interval, se, level, variance, float(covariance))
        effects.append(
            Effect(interval.estimate, interval.low, interval.high, 0.0, se, p, alone, *lift)
        )
    means = level + np.array([0, *(effect.estimate for effect in effects)])
    return effects, (np.clip(means, 0, 1) if direction.is_binary else means).tolist()


def _lift(
    effect: Estimate, se: float, level: float, variance: float, covariance: float
) -> tuple[float, float, float]:
    """Fieller's interval for a ratio, at as many standard errors as the effect's own."""
    if level <= 0:
        return math.nan, math.nan, math.nan
    bar = ((effect.high - effect.estimate) / se) ** 2
    firmness = level**2 - bar * variance
    if not firmness > 0:
        return effect.estimate / level, -math.inf, math.inf
    centre = (effect.estimate * level - bar * covariance) / firmness
    margin = math.sqrt(max(centre**2 - (effect.estimate**2 - bar * se**2) / firmness, 0))
    return effect.estimate / level, centre - margin, centre + margin
