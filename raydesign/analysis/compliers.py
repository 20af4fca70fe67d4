"""Take-up, and each treatment's effect among compliers. Receipt is analysed as an outcome is."""

import hashlib
import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from raydesign.analysis.sequential_estimates import adjusted_effects
from raydesign.core.direction import Direction
from raydesign.core.sample import Sample
from raydesign.core.types import Bools, Floats
from raydesign.data.experiment import Conduct
from raydesign.findings.compliers import ComplierEffect, Obstacle, TakeUp
from raydesign.inference.aipw import AIPW, effect_bounds
from raydesign.inference.compliers import covariances, widest_interval
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.fieller import Ratio
from raydesign.inference.intervals import InterimEstimate
from raydesign.spec.outcomes import OutcomesSpec

if TYPE_CHECKING:
    from raydesign.analysis.analyst import Analyst

_MOST_CROSSED = 0.02
"""Of an arm and of control, together. Up to this, the interval is widened for them."""
_MOST_UNKNOWN = 0.5
_CLEAR_Z, _LEAST_GAP = 3.0, 0.02
_ASSUMPTIONS = ("exclusion restriction", "no defiers", "no switching between treatments")


class _FirstStage(NamedTuple):
    """Each treatment's effect on one column of receipt."""

    effects: tuple[InterimEstimate, ...]
    margins: list[float]
    covariances: Floats | None
    """With its effect on the outcome, if they are known."""


def take_up(sample: Sample, labels: tuple[str, ...]) -> dict[str, TakeUp]:
    if sample.received is None:
        return {}
    found = {}
    for arm, label in enumerate(labels):
        own = sample.received[sample.arm == arm]
        known = own[~np.isnan(own)]
        treated = int(np.count_nonzero(known))
        took = int(np.sum(known == arm)) if arm else treated
        share = took / len(known) if len(known) else math.nan
        found[label] = TakeUp(share, len(known), len(own) - len(known), treated - took)
    return found


def complier_effects(analyst: "Analyst") -> dict[str, ComplierEffect]:
    if (received := analyst.data.enrolled.received) is None:
        return {}
    compliers, labels = _Compliers(analyst, received), analyst.data.spec.labels
    assumes = _ASSUMPTIONS[: 3 if len(labels) > 2 else 2]
    each = enumerate(labels[1:], 1)
    return {label: replace(compliers.effect(arm), assumes=assumes) for arm, label in each}


class _Compliers:
    """Both effects rest on those who have an outcome, with the same weights. An estimate takes
    unknown receipt to be like the known in its arm. An interval takes nothing about it on trust."""

    def __init__(self, analyst: "Analyst", received: Floats) -> None:
        self._analyst, self._sample, self._received = analyst, analyst.data.enrolled, received
        self._seen, self._unknown = ~np.isnan(self._sample.outcome), np.isnan(received)
        self._fitted: dict[bytes, _FirstStage] = {}
        spec = analyst.data.spec
        self._bounds = effect_bounds(spec.direction.outcome_type, None)
        if spec.outcome_range:
            self._bounds = (-(span := float(np.ptp(spec.outcome_range))), span)

    def _share(self, which: Bools, arm: int, among: Bools | None = None) -> float:
        """By default, of those who have an outcome."""
        own = (self._seen if among is None else among) & (self._sample.arm == arm)
        weights = 1 / self._sample.chance_of_arm[own]
        return min(float(weights[which[own]].sum() / weights.sum()), 1.0) if own.any() else 0.0

    def _first_stage(self, got: Floats) -> _FirstStage:
        """Treatments that no control got have the same column, and so share one fit."""
        if (key := hashlib.blake2b(got.data).digest()) not in self._fitted:
            analyst, data = self._analyst, self._analyst.data
            plain = {**vars(OutcomesSpec()), **vars(Direction("binary"))}
            own = replace(
                data.with_enrolled(
                    replace(self._sample, outcome=np.where(self._seen, got, np.nan))
                ),
                spec=replace(
                    data.spec, **plain, outcome_range=None, event=None, cost=0.0, arm_costs=None
                ),
                problem=data.problem.for_another("binary"),
                conduct=Conduct(),
            )
            of_receipt, shared = analyst.analyst_with(own), None
            found = of_receipt.estimator.latest()
            if isinstance(of_receipt.estimator, AIPW):
                shared = covariances(analyst.aipw, of_receipt.estimator, data.sample.cluster)
                # A sample's estimate has only this much in common with that of all rows.
                each = zip(self._on_outcome, analyst.aipw.latest().each, strict=True)
                shared *= [min(a.variance / (b.variance or math.inf), 1) for a, b in each]
            self._fitted[key] = _FirstStage(found.each, found.margins(analyst.confidence), shared)
        return self._fitted[key]

    @cached_property
    def _on_outcome(self) -> tuple[InterimEstimate, ...]:
        return self._analyst.estimator.latest().each

    @cached_property
    def _margins(self) -> list[float]:
        return self._analyst.estimator.latest().margins(self._analyst.confidence)

    @cached_property
    def _reported(self) -> list[float]:
        """The effects on the outcome as the answer has them, which allow for a stop."""
        analyst = self._analyst
        adjusted = adjusted_effects(analyst.data, analyst.estimator, analyst.options.alpha)
        return [each.estimate for each in adjusted] or [e.estimate for e in self._on_outcome]

    def _ratios(self, stage: _FirstStage, arm: int, shifts: set[float]) -> list[Ratio]:
        """A covariance that is not known is taken at both its extremes."""
        top, bottom = self._on_outcome[arm - 1], stage.effects[arm - 1]
        most = math.sqrt(top.variance * bottom.variance)
        shared = [-most, most] if stage.covariances is None else [stage.covariances[arm - 1]]
        return [
            Ratio(top.estimate + shift, bottom.estimate, top.variance, bottom.variance, float(each))
            for shift in shifts
            for each in shared
        ]

    def _stages(self, arm: int, crossed: Bools) -> list[_FirstStage]:
        """The likeliest, and then those with the fewest compliers and the most."""
        assigned, unknown = self._sample.arm, self._unknown
        got, control = self._received == np.where(assigned, assigned, arm), assigned == 0
        arms = range(self._analyst.data.problem.arms)
        usual = [self._share(got, own, self._seen & ~unknown) for own in arms]
        # A control who got another treatment may be one whom this arm would have won over.
        doubtful = unknown | (crossed & control)
        columns = [np.where(unknown, np.array(usual)[assigned], got)]
        columns += [np.where(doubtful, each, got) for each in (control, ~control)]
        return [self._first_stage(1.0 * each) for each in columns]

    def _loses_decliners(self, arm: int, stage: float, margin: float) -> bool:
        """Or takers. One arm then lacks more outcomes than the other, and weights for attrition
        do not restore everybody's take-up."""
        everybody, got = np.ones(len(self._seen), bool), self._received == arm
        rates = np.array([self._share(self._seen, own, everybody) for own in (0, arm)])
        sizes = np.bincount(self._sample.arm)[[0, arm]]
        differ = np.ptp(rates) > _CLEAR_Z * math.sqrt(np.sum(rates * (1 - rates) / sizes))
        control, treated = (self._share(got, own, ~self._unknown) for own in (0, arm))
        return bool(differ and abs(treated - control - stage) > max(margin, _LEAST_GAP))

    def effect(self, arm: int) -> ComplierEffect:
        if not self._analyst.confidence.exists:
            return ComplierEffect(cannot_tell="design")
        crossed = ~self._unknown & ~np.isin(self._received, (0, arm))
        unknown = max(self._share(self._unknown, own) for own in (0, arm))
        if unknown > _MOST_UNKNOWN:
            return ComplierEffect(cannot_tell="unknown")
        if (crossing := sum(self._share(crossed, own) for own in (0, arm))) > _MOST_CROSSED:
            return ComplierEffect(cannot_tell="crossing")
        stages = self._stages(arm, crossed)
        likely, least, most = (each.effects[arm - 1].estimate for each in stages)
        margins = [each.margins[arm - 1] for each in stages]
        share = min(max(likely, 0.0), 1.0)
        if most + margins[2] < 0:
            return ComplierEffect(cannot_tell="reversed")
        if self._loses_decliners(arm, likely, margins[0]):
            return ComplierEffect(cannot_tell="attrition")
        # Another treatment may have moved a person's outcome by as much as outcomes differ.
        doubt = crossing * float(np.ptp(self._sample.outcome[self._seen]))
        cases = [r for each in stages for r in self._ratios(each, arm, {-doubt, doubt})]
        se = math.sqrt(self._on_outcome[arm - 1].variance)
        low, high = widest_interval(cases, z := self._margins[arm - 1] / se if se else math.inf)
        estimate = self._reported[arm - 1] / likely if likely > 0 else math.nan
        if least <= margins[1] or math.isinf(low):
            why: Obstacle = "unknown" if unknown and least <= margins[1] < likely else "weak"
            why = why if math.isfinite(z) else "few"
            return self._effect(Estimate(estimate, -math.inf, math.inf), math.inf, share, why)
        if low > self._bounds[1] or high < self._bounds[0]:
            return ComplierEffect(compliers=share, cannot_tell="impossible")
        low, high = max(low, self._bounds[0]), min(high, self._bounds[1])
        se = max(each.se for each in self._ratios(stages[0], arm, {0.0}))
        return self._effect(Estimate(min(max(estimate, low), high), low, high), se, share, None)

    def _effect(
        self, gain: Estimate, se: float, share: float, why: Obstacle | None
    ) -> ComplierEffect:
        gain = replace(gain, estimate=float(np.clip(gain.estimate, *self._bounds)))
        found = turned(gain, self._analyst.data.spec.direction)
        return ComplierEffect(found.estimate, found.low, found.high, se, share, why)
