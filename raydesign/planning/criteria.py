"""What counts as success for each goal, and how far a simulated study falls short of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.advice import OneArm, predicts_a_lead
from raydesign.inference.aipw import AIPW
from raydesign.inference.crossfit import LEAST_PER_ARM, HeldOut
from raydesign.inference.intervals import Confidence
from raydesign.inference.policy import best_arm, own
from raydesign.inference.power import alpha_for_each
from raydesign.inference.targeting import Ranking
from raydesign.learners.fitting import UpliftFitter
from raydesign.planning.search import Scale
from raydesign.spec.plan import PlanSpec

_FAILED = 10.0


@dataclass(frozen=True)
class Finished:
    """A simulated study, and the truth about some of its population."""

    sample: Sample
    problem: Problem
    rng: np.random.Generator
    effects: Floats
    """The true average ones, scaled to the size that was simulated."""
    uplift: Floats
    costs: Floats
    predict: Callable[[], Floats]
    """Fits the learner, and gives its uplift for those same people."""
    own_costs: Floats
    """Of the enrolled."""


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
        looks = AIPW(study.sample, study.problem, study.rng).latest()
        needed = np.array(
            [
                each.high - each.estimate + self._margin * math.sqrt(look.variance)
                for each, look in zip(looks.intervals(self._alpha), looks.each, strict=True)
            ]
        )
        sizes = np.abs(study.effects)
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


class ShowsTargeting(Criterion):
    measure, first_guess, fits = "power", 3.0, 5.0

    def __init__(self, spec: PlanSpec) -> None:
        super().__init__(spec)
        self.scale = Scale(1 - spec.power, True, 1.15, 12, 500, 0.02).with_effort(spec.effort)

    def shortfall(self, study: Finished) -> float:
        rng, fitter = study.rng, UpliftFitter("auto", study.problem)
        units = AIPW(study.sample, study.problem, rng).dr_scores()
        held_out = HeldOut.of(fitter.fit_and_predict(rng), units, rng)
        if held_out is None:
            return self.worst
        ranking = Ranking(held_out, study.own_costs[units.used], rng)
        return float(not ranking.targeting(Confidence(self._alpha)).helps)


class EarnsShare(Criterion):
    measure = "share"

    def __init__(self, spec: PlanSpec) -> None:
        super().__init__(spec)
        self.scale = Scale(1 - spec.share, False, 0.7, 12, 800, 0.03).with_effort(spec.effort)

    def shortfall(self, study: Finished) -> float:
        net = study.uplift - study.costs
        best = float(net.max(axis=1).clip(0).mean())
        earned = float(own(net, self._action(study)).mean())
        return min(1 - earned / best, _FAILED) if best else self.worst

    @staticmethod
    def _action(study: Finished) -> Ints:
        """As `analyze` advises, but for its rare veto, which would take ten more fits."""
        units = AIPW(study.sample, study.problem, study.rng).dr_scores()
        rivals, gains = OneArm.of(units.effects, study.costs.mean(axis=0)), study.predict()
        treat = best_arm(gains, study.costs)
        if predicts_a_lead(treat, gains - study.costs, rivals, units):
            return treat
        return np.full(len(treat), rivals.best)


class ReachesError(Criterion):
    """The mean squared error, over the target's square."""

    measure, first_guess = "error", 4.0

    def __init__(self, spec: PlanSpec) -> None:
        super().__init__(spec)
        self.scale = Scale(1.0, False, 0.6, 8, 400, 0.03).with_effort(spec.effort)

    def shortfall(self, study: Finished) -> float:
        assert self._spec.error is not None
        return float(np.mean((study.predict() - study.uplift) ** 2)) / self._spec.error**2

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
