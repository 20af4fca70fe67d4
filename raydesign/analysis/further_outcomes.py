"""The effects on a further outcome, which is analysed as if it were the primary one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from raydesign.core.direction import Direction
from raydesign.core.errors import NotApplicableError
from raydesign.core.sample import type_of
from raydesign.data.experiment import Conduct, ExperimentData, with_outcome
from raydesign.findings.outcomes import OutcomeEffects
from raydesign.inference.effects import Effect
from raydesign.spec.outcomes import OutcomesSpec
from raydesign.spec.study import AnalysisSpec

if TYPE_CHECKING:
    from raydesign.analysis.analyst import Analyst

_MOST_UNKNOWN_IF_CONSTANT = 0.05


def family_of(spec: OutcomesSpec, name: str) -> int:
    """How many outcomes share an error rate. Guardrails need not, since all of them must hold."""
    return 1 if name in spec.margins else len(spec.further) - len(spec.margins)


def as_primary(
    data: ExperimentData, options: AnalysisSpec, name: str
) -> tuple[ExperimentData, AnalysisSpec]:
    """The same experiment, as if this were its one outcome. A guardrail is turned so that its
    harm is a rise."""
    spec, conduct = data.spec, data.conduct
    assert data.enrolled.further is not None
    values = data.enrolled.further[:, spec.further.index(name)]
    direction = Direction(type_of(values), spec.margins.get(name, 0) < 0)
    # Once everybody is enrolled, the size owes nothing to the results.
    ended = conduct.interval == "final" or len(values) == data.problem.most_people(data.enrolled)
    interval = "final" if ended and name not in conduct.awaited else "anytime"
    plain = {**vars(OutcomesSpec(outcome=name)), **vars(direction)}
    enrolled = with_outcome(data.enrolled, direction.outcomes(values), data.problem.arms)
    own = replace(
        data.with_enrolled(enrolled),
        spec=replace(spec, **plain, outcome_range=None, event=None, cost=0.0, arm_costs=None),
        costs=np.zeros(data.costs.shape),
        problem=data.problem.for_another(direction.outcome_type),
        conduct=Conduct("none" if conduct.interval == "none" else interval),
    )
    return own, AnalysisSpec(level=1 - options.alpha / family_of(spec, name))


@dataclass(frozen=True)
class FurtherOutcome:
    """Each part is worked out when first asked for."""

    primary: "Analyst"
    name: str

    @cached_property
    def analyst(self) -> "Analyst":
        return self.primary.analyst_of(self.name)

    @cached_property
    def is_estimable(self) -> bool:
        outcome = self.analyst.data.enrolled.outcome
        known = outcome[~np.isnan(outcome)]
        if not len(known):
            return False
        # An export of those who had the event must not pass for arms that are alike.
        only_events = not np.ptp(known) and self.analyst.data.spec.direction.outcomes(known[0])
        if only_events and len(known) < (1 - _MOST_UNKNOWN_IF_CONSTANT) * len(outcome):
            return False
        try:
            self.analyst.require_outcomes()
        except NotApplicableError:
            return False
        return True

    @cached_property
    def found(self) -> OutcomeEffects:
        spec, data = self.primary.data.spec, self.analyst.data
        effects, means = [Effect(math.nan)] * (len(spec.labels) - 1), [math.nan] * len(spec.labels)
        family, missing = family_of(spec, self.name), np.isnan(data.enrolled.outcome)
        n = int(np.sum(~missing))
        if self.is_estimable:
            (effects, means), n = self.analyst.effects_and_means(), self.analyst.outcomes
            effects = [replace(e, p=float(np.minimum(family * e.p, 1))) for e in effects]
        return OutcomeEffects(
            dict(zip(spec.labels[1:], effects, strict=True)),
            dict(zip(spec.labels, means, strict=True)),
            n,
            int(missing.sum()),
            data.spec.direction.is_binary,
            data.conduct.interval,
            spec.margins.get(self.name),
            family,
        )
