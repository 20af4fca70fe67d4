"""Choose between the model's policy and one arm for everybody, by what each is expected to earn.

Waiting for a test would give up much of the gain, so the strength of the evidence is stated apart.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from raydesign.core.types import Floats, Ints
from raydesign.inference.clusters import by_cluster
from raydesign.inference.doubly_robust import DoublyRobustScores
from raydesign.inference.intervals import InterimEstimate
from raydesign.inference.policy import ROUNDING, total

_LEAST_LEAD = 0.2
"""In standard errors of an average effect. Less is not worth running a model for."""
_VETO = 0.5
"""In standard errors of the measured lead."""


@dataclass(frozen=True)
class OneArm:
    """Giving one arm to as many people as a budget allows, at random. Arrays begin with control."""

    shares: Floats
    values: Floats
    """Per head of the population, and net of costs."""

    @staticmethod
    def of(effects: Floats, costs: Floats, spend: float | None = None) -> "OneArm":
        """From each treatment's average effect and cost."""
        limit = math.inf if spend is None else spend
        each = (1.0 if cost <= limit * ROUNDING else limit / cost for cost in costs)
        shares = np.array([1.0, *each])
        return OneArm(shares, shares * np.append(0, effects - costs))

    def without(self, arms: Collection[int]) -> "OneArm":
        """These are given to nobody."""
        allowed = ~np.isin(np.arange(len(self.shares)), list(arms))
        return OneArm(self.shares * allowed, np.where(allowed, self.values, -np.inf))

    @property
    def best(self) -> int:
        return int(self.values.argmax())


def predicts_a_lead(
    treat: Ints, net: Floats, rivals: OneArm, units: DoublyRobustScores, noise: float = 1.0
) -> bool:
    """Whether a model's own gains net of costs, `net`, put `treat` ahead of every one arm. A model
    that borrows from a proxy has only the share `noise` of the outcome's."""
    one_arm = rivals.shares * np.append(0, net.mean(axis=0, dtype=np.float64))
    errors = by_cluster(units.gains - np.outer(units.share, units.effects), units.seen.cluster)
    se = noise * math.sqrt(np.sum(errors**2, axis=0).min())
    return bool(total(net, treat) / len(treat) - one_arm.max() > _LEAST_LEAD * se)


def follows(measured: InterimEstimate, predicted: bool | None) -> bool:
    """`measured` is the model's lead on people whom it had not seen. It is unbiased, but far
    noisier than the lead `predicted` by a model that is shrunk by its evidence, so there it only
    has a veto. Other models flatter themselves, and their `predicted` is None."""
    if predicted is None:
        return measured.estimate > 0
    return predicted and measured.estimate > -_VETO * math.sqrt(measured.variance)
