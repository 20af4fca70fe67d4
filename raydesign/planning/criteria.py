"""What counts as success for each goal, and how far a simulated study falls short of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from raydesign.analysis.analyst import Analyst
from raydesign.core.types import Floats
from raydesign.inference.advice import OneArm
from raydesign.inference.crossfit import LEAST_PER_ARM
from raydesign.inference.policy import own
from raydesign.inference.power import alpha_for_each
from raydesign.planning.search import Scale
from raydesign.spec.plan import PlanSpec

_FAILED = 10.0


@dataclass(frozen=True)
class Finished:
    """A simulated study, and the truth about some of its population."""

    analyst: Analyst
    effects: Floats
    """The true average ones, scaled to the size that was simulated."""
    uplift: Floats
    scale: float | None = None
    """If costs make the arms unequal: the real study's standard error over this one's."""


class Criterion:
    measure: str
    """What `reached` gives."""
    scale: Scale
    needs_variation = True
    """Whether it is about how the effect differs between people."""
    least_per_arm = 2 * LEAST_PER_ARM
    first_guess = 1.0
    """Of the size, over that which finds the average effect."""
    fits = 1.0
    """About how many times the learner is fitted."""

    def __init__(self, spec: PlanSpec) -> None:
        self._spec, self._alpha = spec, spec.alpha

    def shortfall(self, study: Finished) -> float:
        raise NotImplementedError

    def reached(self, shortfall: Floats) -> Floats:
        """From the mean shortfall to what a user asked about."""
        return 1 - shortfall

    @property
    def worst(self) -> float:
        """Of a study that cannot be analysed."""
        return 1.0


class FindsEffects(Criterion):
    """The variance that the analysis reports, over that which would give the power. It takes a
    hundredth of the trials that counting the findings would."""

    measure, needs_variation, least_per_arm, fits = "power", False, 5, 0.0

    def __init__(self, spec: PlanSpec) -> None:
        super().__init__(spec)
        self.scale = Scale(1.0, False, 1.0, 4, 120, 0.007).with_effort(spec.effort)
        self._critical = -ndtri(alpha_for_each(self._alpha, len(spec.labels)) / 2)
        self._margin = float(ndtri(spec.power))

    def shortfall(self, study: Finished) -> float:
        looks = study.analyst.aipw.latest()
        widths = np.array([each.high - each.estimate for each in looks.intervals(self._alpha)])
        errors, sizes = np.sqrt([look.variance for look in looks.each]), np.abs(study.effects)
        if study.scale is not None:
            # The interval's width then moves with its estimate, and the smallest arm may decide.
            skew = np.sign(study.effects) * _skewness(study.analyst) * study.scale
            needed = widths + self._margin * np.clip(errors - widths * skew / 2, errors / 2, None)
            ratio = float(np.max(needed[sizes > 0] / sizes[sizes > 0]) ** 2)
            return ratio if math.isfinite(ratio) else self.worst
        needed = widths + self._margin * errors
        # The treatments with the smallest effect decide the size.
        hardest = np.isclose(sizes, sizes[sizes > 0].min(), rtol=1e-3, atol=0)
        ratio = float(np.mean((needed[hardest] / sizes[hardest]) ** 2))
        return ratio if math.isfinite(ratio) else self.worst

    def reached(self, shortfall: Floats) -> Floats:
        return np.asarray(
            ndtr((self._critical + self._margin) / np.sqrt(shortfall) - self._critical)
        )

    @property
    def worst(self) -> float:
        return _FAILED


def _skewness(analyst: Analyst) -> Floats:
    """Of each treatment's estimate."""
    arm, weight = analyst.data.sample.arm, analyst.aipw.unit_weights()
    outcome = analyst.data.sample.outcome
    means = np.bincount(arm, weight * outcome) / np.bincount(arm, weight)
    squares, cubes = (np.bincount(arm, (weight * (outcome - means[arm])) ** k) for k in (2, 3))
    return np.asarray((cubes[1:] - cubes[0]) / np.maximum(squares[1:] + squares[0], 1e-100) ** 1.5)


class ShowsTargeting(Criterion):
    measure, first_guess, fits = "power", 3.0, 5.0

    def __init__(self, spec: PlanSpec) -> None:
        super().__init__(spec)
        self.scale = Scale(1 - spec.power, True, 1.15, 12, 500, 0.02).with_effort(spec.effort)

    def shortfall(self, study: Finished) -> float:
        return float(not study.analyst.evaluation.targeting.helps)


class ShowsLead(ShowsTargeting):
    """The test that a stopping rule makes of a policy."""

    first_guess = 6.0

    def shortfall(self, study: Finished) -> float:
        return float(study.analyst.evaluation.lead_z() < -ndtri(self._alpha / 2))


class EarnsShare(Criterion):
    measure = "share"

    def __init__(self, spec: PlanSpec) -> None:
        super().__init__(spec)
        self.scale = Scale(1 - spec.share, False, 0.7, 12, 800, 0.03).with_effort(spec.effort)

    def shortfall(self, study: Finished) -> float:
        evaluation = study.analyst.evaluation
        people = evaluation.people
        # As `analyze` advises, but for its rare veto, which would take ten more fits.
        rivals = OneArm.of(evaluation.units.effects, people.costs.mean(axis=0))
        action = evaluation.treat
        if not evaluation.predicts_a_lead(rivals):
            action = np.full(len(action), rivals.best)
        net = study.uplift - people.costs
        best, earned = float(net.max(axis=1).clip(0).mean()), float(own(net, action).mean())
        return min(1 - earned / best, _FAILED) if best else self.worst


class ReachesError(Criterion):
    """The mean squared error, over the target's square."""

    measure, first_guess = "error", 4.0

    def __init__(self, spec: PlanSpec) -> None:
        super().__init__(spec)
        self.scale = Scale(1.0, False, 0.6, 8, 400, 0.03).with_effort(spec.effort)

    def shortfall(self, study: Finished) -> float:
        assert self._spec.error is not None
        return (
            float(np.mean((study.analyst.population.gains - study.uplift) ** 2))
            / self._spec.error**2
        )

    def reached(self, shortfall: Floats) -> Floats:
        assert self._spec.error is not None
        return np.asarray(self._spec.error * np.sqrt(shortfall))

    @property
    def worst(self) -> float:
        return _FAILED


CRITERIA: dict[str, type[Criterion]] = {
    "effects": FindsEffects,
    "targeting": ShowsTargeting,
    "policy": EarnsShare,
    "groups": ReachesError,
}
"""By the part of the analysis that a goal leads with, so a user's own goal has one too."""
