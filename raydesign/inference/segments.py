"""Effects in the user's own segments, with intervals that hold all together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from raydesign.core.direction import Direction
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.doubly_robust import DoublyRobustScores
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.intervals import Confidence, InterimEstimate


@dataclass(frozen=True)
class Segment:
    name: str
    n: int
    share: float
    """Of the population, as the enrolled units estimate it."""
    effects: dict[str, Estimate] = field(hash=False)
    differs: bool
    """Whether an effect is shown to differ from that in the other segments taken together."""


def segments_of(
    units: DoublyRobustScores,
    segment: Ints,
    names: Sequence[str],
    treatments: Sequence[str],
    confidence: Confidence,
    direction: Direction,
) -> tuple[Segment, ...]:
    present, each = np.unique(segment), np.eye(len(treatments))
    together = confidence.among(len(present) * len(treatments))
    # Two segments make one comparison.
    apart = confidence.among(len(treatments)) if len(present) == 2 else together
    found, concurrent = [], units.within_periods()
    for number in present.tolist():
        members = segment == number
        gaps = [apart.interval(_gap(concurrent, members, treatment)) for treatment in each]
        inside = [units.effect_of(np.outer(members, treatment)) for treatment in each]
        effects = [turned(together.interval(look), direction) for look in inside]
        found.append(
            Segment(
                names[number],
                int(members.sum()),
                float(units.share @ members),
                dict(zip(treatments, effects, strict=True)),
                any(gap.low > 0 or gap.high < 0 for gap in gaps),
            )
        )
    return tuple(found)


def _gap(units: DoublyRobustScores, members: Bools, treatment: Floats) -> InterimEstimate:
    one, other = (units.effect_of(np.outer(rows, treatment)) for rows in (members, ~members))
    freedom = min(one.freedom, other.freedom)
    gap = InterimEstimate(
        one.units, one.estimate - other.estimate, one.variance + other.variance, freedom
    )
    return replace(gap, reach=max(one.reach, other.reach))
