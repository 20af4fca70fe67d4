"""The log as the arrays that designs and learners read."""

from collections.abc import Sequence

import numpy as np

from raydesign.core.direction import Direction
from raydesign.core.sample import Sample
from raydesign.study.log import Enrolled


def sample_of(
    units: Sequence[Enrolled], features: bytes, width: int, direction: Direction
) -> Sample:
    """A pending or withdrawn outcome is NaN. The others are turned so that higher is better."""

    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(unit, name) for unit in units], dtype=kind)

    return Sample(
        features=np.frombuffer(features, "<f4").reshape(-1, width),
        cell=column("cell", int),
        arm=column("arm", int),
        outcome=direction.outcomes(column("outcome", float)),
        batch=column("batch", int) - 1,
        probability=column("probability", float),
        propensity=column("propensity", float),
    )
