"""The log as the arrays that designs and learners read."""

from collections.abc import Sequence

import numpy as np

from raydesign.core.sample import Sample
from raydesign.core.types import Floats
from raydesign.study.log import Enrolled, Plan
from raydesign.study.population import features_and_costs


def sample_of(
    units: Sequence[Enrolled], features: bytes, width: int, plan: Plan
) -> tuple[Sample, Floats]:
    """And each unit's cost of each treatment. A pending or withdrawn outcome is NaN. The others
    are turned so that higher is better."""

    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(unit, name) for unit in units], dtype=kind)

    priced = len(plan.costs.columns)
    stored = np.frombuffer(features, "<f4").reshape(len(units), width + priced)
    encoded, costs = features_and_costs(stored, priced)
    sample = Sample(
        features=encoded,
        cell=column("cell", int),
        arm=column("arm", int),
        outcome=plan.direction.outcomes(column("outcome", float)),
        batch=column("batch", int) - 1,
        probability=column("probability", float),
        propensity=column("propensity", float),
    )
    return sample, plan.costs.of(costs, len(sample))[:, 1:]
