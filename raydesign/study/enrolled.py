"""The log as the arrays that designs and learners read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raydesign.core.budget import enrolment_costs
from raydesign.core.sample import Sample
from raydesign.core.types import Floats
from raydesign.study.doubt_log import ONLY_EVENTS
from raydesign.study.doubts import Raised
from raydesign.study.events import Enrolled
from raydesign.study.log import Log, Plan
from raydesign.study.population import features_and_costs


def further_of(log: Log) -> Floats | None:
    """As in `Sample`. A guardrail leaves out a batch of which it may have only the events."""
    columns = []
    for name in log.plan.further:
        units = (events := log.outcomes[name]).units()
        values, batch = (
            np.array([u.outcome for u in units], float),
            np.array([u.batch for u in units]),
        )
        for doubt in events.doubts.open(ONLY_EVENTS) if name in log.plan.margins else ():
            values[np.isin(batch, batch[Raised.restored(doubt, len(units)).about])] = np.nan
        columns.append(values)
    return np.column_stack(columns) if columns else None


def sample_of(
    units: Sequence[Enrolled], features: bytes, further: Floats | None, width: int, plan: Plan
) -> tuple[Sample, Floats]:
    """And each unit's cost of each treatment. A pending or withdrawn outcome is NaN. The others
    are turned so that higher is better."""

    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(unit, name) for unit in units], dtype=kind)

    priced = len(plan.cost_columns)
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
        further=further,
    )
    if plan.enrolment:
        each = enrolment_costs(plan.enrolment, costs, len(sample))
        sample = replace(sample, spent=each[np.arange(len(sample)), sample.arm])
    return sample, plan.costs.of(costs, len(sample))[:, 1:]
