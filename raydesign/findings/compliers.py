"""Who took a treatment, and what it did for those who take it only when offered it."""

import math
from dataclasses import dataclass
from typing import Literal

Obstacle = Literal[
    "weak", "few", "unknown", "crossing", "attrition", "reversed", "impossible", "design"
]


@dataclass(frozen=True)
class TakeUp:
    """Of one arm's people, whether they have an outcome or not."""

    share: float
    """Of those for whom it is known, the share who got the arm's treatment. For control, any."""
    known: int
    unknown: int
    crossed: int = 0
    """Those of a treatment's arm who got another treatment."""


@dataclass(frozen=True)
class ComplierEffect:
    """The complier average causal effect (CACE, or LATE), in the outcome's own sign."""

    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    se: float = math.nan
    """The interval is not symmetric, and does not follow from it."""
    compliers: float = math.nan
    """Their share of the population: the first stage."""
    cannot_tell: Obstacle | None = None
    """Why there is no interval, or one without ends.

    "weak": the arm is not shown to raise take-up. "unknown": receipt is known for too few.
    "crossing": too many got another treatment. "reversed": the arm lowers take-up.
    "attrition": getting the treatment changes who has an outcome.
    "impossible": the outcome moved by more than the compliers could have moved it.
    "few": the average effect has no interval yet. "design": it logged no probabilities."""
    assumes: tuple[str, ...] = ()
