"""Each guardrail's verdicts, and what they allow of a policy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raydesign.analysis.further_outcomes import FurtherOutcome
from raydesign.analysis.sparing import Restriction, Sparing, can_spare
from raydesign.core.guardrails import BREACHED, HOLDS, UNCLEAR, verdict_on
from raydesign.core.sample import Sample
from raydesign.core.types import Bools, Floats, Ints
from raydesign.findings.outcomes import PolicyHarm
from raydesign.inference.crossfit import Folds, can_judge
from raydesign.inference.estimate import turned
from raydesign.inference.policy_value import PolicyValues

_LEAST_TO_MODEL = 10


class Guardrail(FurtherOutcome):
    @property
    def limit(self) -> float:
        return abs(self.primary.data.spec.margins[self.name])

    @cached_property
    def verdicts(self) -> tuple[str, ...]:
        """For each treatment. A breach that a look has found stands."""
        found = [UNCLEAR] * (self.primary.data.problem.arms - 1)
        if self.is_estimable and self.analyst.confidence.exists:
            harms = self.analyst.estimator.latest()
            each = zip(harms.each, harms.margins(self.analyst.confidence), strict=True)
            found = [verdict_on(h.estimate - m, h.estimate + m, self.limit) for h, m in each]
        for look in self.primary.data.conduct.guardrail_looks[-1:]:
            both = zip(look.verdicts[self.name], found, strict=True)
            found = [BREACHED if earlier == BREACHED else now for earlier, now in both]
        return tuple(found)

    @cached_property
    def _folds(self) -> Folds | None:
        """None if its harm cannot be modelled."""
        if not self.is_estimable or not self.primary.data.sample.features.shape[1]:
            return None
        if not self.primary.targets or not can_judge(self.analyst.dr_scores, _LEAST_TO_MODEL):
            return None
        return self.primary.folds

    @cached_property
    def held_out_harm(self) -> Floats:
        """Of every enrolled unit, by every fold's model."""
        assert self._folds is not None
        own: Sample = self.analyst.data.sample
        return replace(self._folds, sample=own).predictions(self.analyst.fit_and_predict)

    @cached_property
    def restriction(self) -> Restriction | None:
        if set(self.verdicts) == {HOLDS} or not self._folds:
            return None
        harm = self._folds.held_out(self.analyst.dr_scores, self.held_out_harm)
        arms = tuple(
            arm
            for arm, verdict in enumerate(self.verdicts, 1)
            if can_spare(harm, arm, verdict, self.limit, self.analyst.confidence_in_sample)
        )
        return Restriction(self.analyst.gains, self.limit, arms) if arms else None

    @property
    def closed(self) -> set[int]:
        breached = {arm for arm, verdict in enumerate(self.verdicts, 1) if verdict == BREACHED}
        return breached - set(self.restriction.arms if breached and self.restriction else ())

    def harm_of_arm(self, arm: int) -> PolicyHarm:
        """Of giving it to everybody."""
        if not arm:
            return PolicyHarm(0.0, 0.0, 0.0, HOLDS)
        effect = list(self.found.effects.values())[arm - 1]
        return PolicyHarm(effect.estimate, effect.low, effect.high, self.verdicts[arm - 1])

    def harm_of(self, policy: Ints) -> PolicyHarm:
        """`policy` has the arm that each fold's model gives each enrolled unit."""
        if not self._folds:
            return PolicyHarm()
        units, confidence = self.analyst.dr_scores, self.analyst.confidence_in_sample
        held_out = self._folds.held_out(units, np.zeros((*policy.shape, 0)))
        values = PolicyValues(held_out, np.zeros(units.gains.shape), confidence)
        found = confidence.interval(values.over(policy[:, units.used], 0, 1.0))
        own = turned(found, self.analyst.data.spec.direction)
        verdict = verdict_on(found.low, found.high, self.limit)
        return PolicyHarm(own.estimate, own.low, own.high, verdict)


@dataclass(frozen=True)
class Guardrails:
    each: dict[str, Guardrail]
    treatments: int

    @property
    def breached(self) -> set[int]:
        verdicts = (enumerate(guardrail.verdicts, 1) for guardrail in self.each.values())
        return {arm for own in verdicts for arm, verdict in own if verdict == BREACHED}

    @cached_property
    def sparing(self) -> Sparing | None:
        closed = sorted({arm for guardrail in self.each.values() for arm in guardrail.closed})
        restrictions = tuple(filter(None, (each.restriction for each in self.each.values())))
        return (
            Sparing(self.treatments, tuple(closed), restrictions)
            if closed or restrictions
            else None
        )

    def barred_in(self, folds: Folds) -> Bools | None:
        """For every fold's models, enrolled unit and treatment."""
        if not self.sparing:
            return None
        harms = [each.held_out_harm for each in self.each.values() if each.restriction]
        return self.sparing.barred_by(harms, (folds.count, len(folds.fold)))
