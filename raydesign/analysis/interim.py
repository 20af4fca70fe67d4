"""Interim analyses under a stopping rule, for a live study and a simulated one alike."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.best_arm import BestArmAnalyst
from raydesign.core.errors import NotApplicableError
from raydesign.core.looks import Look, Statistic, last_statistics, looks_again, path_of
from raydesign.core.sample import Sample
from raydesign.core.stopping import StoppingRule
from raydesign.core.types import Bools, Ints
from raydesign.data.experiment import ExperimentData
from raydesign.inference.boundaries import FAR, Boundaries
from raydesign.inference.intervals import InterimEstimate
from raydesign.inference.operating_characteristics import fixed_drift
from raydesign.inference.stagewise import z_of
from raydesign.report.decisions import decision_of
from raydesign.simulation.enrolment import Recommendation
from raydesign.simulation.experiment import DataGenerator, run
from raydesign.spec.stopping import BEST
from raydesign.spec.study import AnalysisSpec, StudySpec

_IN = 0.95
"""A batch's outcomes are in when so many of its people have one, or have withdrawn."""
_LEAST_GROWTH = 0.01
"""Of the budget, between two tests. Closer ones add work, and hardly a chance to stop."""
_LEAST_PER_ARM, _LEAST_TO_SELECT = 10, 5


def analyst_for(data: ExperimentData, options: AnalysisSpec) -> Analyst:
    """For a study. A finished trial had fixed shares, and needs no estimator of its own."""
    return (BestArmAnalyst if data.spec.goal == BEST else Analyst)(data, options)


def next_look(
    data: ExperimentData, settled: Bools, looks: Sequence[Look], final: bool
) -> Look | None:
    """The one that is due, if any. `settled` marks those who have an outcome or have withdrawn."""
    sample, rule, budget = data.sample, data.spec.rule, data.problem.budget
    if rule is None or not len(sample) or not looks_again(looks, len(sample)):
        return None
    batches = np.bincount(sample.batch, settled) >= _IN * np.bincount(sample.batch)
    counted = settled & batches[sample.batch]
    known = counted & ~np.isnan(sample.outcome)
    sizes = int(batches.sum()), int(counted.sum()), int(known.sum()), len(sample)
    look = Look(rule.test, *sizes, final)
    # Nobody is saved by a look just before the last.
    waits = batches.all() and len(sample) == budget
    if not final and (waits or not _is_due(look, looks, budget)):
        return None
    sample = replace(sample, outcome=np.where(known, sample.outcome, np.nan))
    data = replace(data, sample=_with_closed_arms(sample, looks, rule))
    least = 1 if final else _LEAST_TO_SELECT if rule.test == BEST else _LEAST_PER_ARM
    if np.bincount(sample.arm[known], minlength=rule.arms).min() < least:
        return None
    # A file that was read wrongly, or that lacks the events so far, must not pass for futility.
    if not np.ptp(sample.outcome[known]):
        return None
    analyst = analyst_for(data, AnalysisSpec(level=data.spec.level))
    try:
        if isinstance(analyst, BestArmAnalyst):
            return analyst.selected(look, looks, rule)
        return _Tests(analyst, rule, look, looks).decided()
    except NotApplicableError:
        return None


def _is_due(look: Look, looks: Sequence[Look], budget: int) -> bool:
    if not looks:
        return look.batches > 0
    last, growth = looks[-1], 0 if look.test == BEST else _LEAST_GROWTH * budget
    return look.batches > last.batches and look.outcomes > last.outcomes + growth


def _with_closed_arms(sample: Sample, looks: Sequence[Look], rule: StoppingRule) -> Sample:
    if rule.test == BEST or not any(look.shares for look in looks):
        return sample
    offered = np.ones((len(sample), rule.arms), dtype=bool)
    for look in looks:
        offered[look.enrolled :] = np.array(look.shares or 1) > 0
    return replace(sample, offered=offered)


class _Tests:
    """Each treatment has its own, and is closed once that has crossed a boundary. A ranking or a
    policy has one for the whole study."""

    def __init__(
        self, analyst: Analyst, rule: StoppingRule, look: Look, earlier: Sequence[Look]
    ) -> None:
        self._analyst, self._rule, self._look, self._earlier = analyst, rule, look, earlier
        looks, budget = (*earlier, look), analyst.data.problem.budget
        fractions = tuple(1.0 if each.final else each.people / budget for each in looks)
        self._boundaries = Boundaries(rule, fractions, tuple(each.outcomes for each in looks))
        self._effects = analyst.aipw.latest().each

    def decided(self) -> Look:
        arms: Sequence[int | None] = [None] if self._rule.is_learned else range(1, self._rule.arms)
        if self._earlier:
            arms = [each.arm for each in self._earlier[-1].continuing]
        look = replace(self._look, statistics=tuple(map(self._tested, arms)))
        if look.final or all(each.crossed for each in look.statistics):
            look = self._stopped(look)
        if self._rule.is_learned or self._rule.arms == 2:
            return look
        going = [0, *(each.arm for each in look.continuing or look.statistics)]
        shares = tuple(float(arm in going) / len(going) for arm in range(self._rule.arms))
        return look if all(shares) else replace(look, shares=shares)

    def _stopped(self, look: Look) -> Look:
        ends = {arm: each.crossed for arm, each in last_statistics([*self._earlier, look]).items()}
        found = (each for each in ("benefit", "harm") if each in ends.values())
        reason = next(found, "budget" if look.final else "futility")
        costs = self._analyst.mean_costs
        net = {
            arm: self._effects[arm - 1].estimate - costs[arm - 1]
            for arm, crossed in ends.items()
            if arm and crossed == "benefit"
        }
        paying = (arm for arm, gain in net.items() if gain > 0)
        return replace(look, reason=reason, arm=max(paying, key=net.__getitem__, default=None))

    def _tested(self, arm: int | None) -> Statistic:
        rule, bounds = self._rule, self._boundaries
        effect = min(self._effects, key=lambda e: e.variance) if not arm else self._effects[arm - 1]
        z = _z_of(effect) if arm else self._learned_z()
        errors = [*(each.se for _, each in path_of(self._earlier, arm)), math.sqrt(effect.variance)]
        means = (rule.effect or 0) / np.array(errors, dtype=float)
        if rule.is_learned:
            # No effect says what a model will learn. At best it is what the budget can just show.
            means = np.minimum(means, fixed_drift(rule) * np.array(bounds.fractions))
        upper, lower = float(bounds.efficacy[-1]), float(bounds.futility(means)[-1])
        has_futility = lower > (-upper if arm else -FAR) and not self._look.final
        crossed = "benefit" if z >= upper else "harm" if arm and z <= -upper else None
        if not crossed and has_futility and rule.sign * z < lower:
            crossed = "futility"
        return Statistic(
            arm,
            z,
            upper,
            -upper if arm else None,
            rule.sign * lower if has_futility else None,
            crossed,
            self._analyst.data.spec.direction.effects(effect.give_or_take(0).estimate)
            if arm
            else None,
            errors[-1],
        )

    def _learned_z(self) -> float:
        evaluation = self._analyst.evaluation
        if not evaluation.ranking:
            raise NotApplicableError("There are too few outcomes to judge a model.")
        if self._rule.test == "targeting":
            test = evaluation.ranking.calibration()
            return z_of(test) if test.variance else 0.0
        return evaluation.lead_z()


def _z_of(estimate: InterimEstimate) -> float:
    if not estimate.variance > 0:
        raise NotApplicableError("The outcomes do not vary yet.")
    return z_of(estimate)


def with_looks(data: ExperimentData, looks: Sequence[Look]) -> ExperimentData:
    """As it is analysed, given the looks that were made."""
    if (rule := data.spec.rule) is None:
        return data
    conduct = replace(data.conduct, looks=tuple(looks))
    return replace(data, sample=_with_closed_arms(data.sample, looks, rule), conduct=conduct)


def run_with_rule(
    generator: DataGenerator, spec: StudySpec, batches: Sequence[int], obeys_futility: bool = True
) -> tuple[ExperimentData, Ints]:
    """As `run`, until the rule says stop. Outcomes that are then on their way still arrive."""
    looks: list[Look] = []
    late = bool(generator.outcomes and generator.outcomes.late)

    def monitor(data: ExperimentData) -> Recommendation:
        batch, ends = data.sample.batch, len(data.sample) == generator.problem.budget
        settled = batch < batch[-1] if late and not ends else np.ones(len(batch), dtype=bool)
        looks.extend(filter(None, [next_look(data, settled, looks, ends)]))
        if not looks:
            return Recommendation()
        goes_on = not looks[-1].reason or (not obeys_futility and bool(looks[-1].continuing))
        return Recommendation(not goes_on, looks[-1].shares)

    data, numbers = run(generator, spec, batches, monitor)
    decision = decision_of(spec, looks, len(data.sample), complete=True)
    interval = "adjusted" if looks and looks[-1].reason and spec.goal != BEST else "anytime"
    conduct = replace(data.conduct, interval=interval, decision=decision)
    return with_looks(replace(data, conduct=conduct), looks), numbers
