"""Interim analyses under a stopping rule, for a live study and a simulated one alike."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.best_arm import BestArmAnalyst
from raydesign.core.errors import NotApplicableError
from raydesign.core.guardrails import BREACHED, HOLDS, UNCLEAR, GuardrailLook, arms_with
from raydesign.core.looks import Look, Statistic, last_statistics, looks_again, path_of
from raydesign.core.monitoring import GUARDRAIL, Standing, standing
from raydesign.core.stopping import StoppingRule
from raydesign.core.types import Bools, Ints
from raydesign.data.experiment import ExperimentData
from raydesign.inference.boundaries import FAR, Boundaries
from raydesign.inference.clusters import clusters_by_arm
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
_LEAST_PER_ARM, _LEAST_TO_SELECT, _LEAST_CLUSTERS = 10, 5, 5


def analyst_for(data: ExperimentData, options: AnalysisSpec) -> Analyst:
    """For a study. A finished trial had fixed shares, and needs no estimator of its own."""
    return (BestArmAnalyst if data.spec.goal == BEST else Analyst)(data, options)


def next_look(
    data: ExperimentData, settled: Bools, looks: Sequence[Look], final: bool
) -> Look | None:
    """The one that is due, if any. `settled` marks those who have an outcome or have withdrawn."""
    sample, rule, problem = data.enrolled, data.spec.rule, data.problem
    if rule is None or not len(sample) or not _may_look(data, looks):
        return None
    batches = np.bincount(sample.batch, settled) >= _IN * np.bincount(sample.batch)
    counted = settled & batches[sample.batch]
    known = counted & ~np.isnan(sample.outcome)
    sizes = int(batches.sum()), int(counted.sum()), int(known.sum()), len(sample)
    look = Look(rule.test, *sizes, final)
    if problem.money and sample.spent is not None:
        spent = float(sample.spent @ counted)
        look = replace(look, spent=problem.money.fraction(spent, look.people))
        # Newcomers put off the end of a study that was running out of people.
        if looks and not final and look.fraction(0) < looks[-1].fraction(0):
            return None
    # Nobody is saved by a look just before the last.
    waits = batches.all() and len(sample) == problem.most_people(sample)
    # Outcomes may come one at a time. Other studies of the best arm look after every batch.
    thinned = rule.test != BEST or sample.eligible is not None
    growth = _LEAST_GROWTH * problem.expected_people(sample) if thinned else 0.0
    if not final and (waits or not _is_due(look, looks, growth)):
        return None
    sample = replace(sample, outcome=np.where(known, sample.outcome, np.nan))
    data = _with_closed_arms(data.with_enrolled(sample), looks)
    if data.spec.guardrail:
        data = replace(data, conduct=replace(data.conduct, interval="anytime"))
    least = 1 if final else _LEAST_TO_SELECT if rule.test == BEST else _LEAST_PER_ARM
    if np.bincount(sample.arm[known], minlength=rule.arms).min() < least:
        return None
    if sample.cluster is not None and not final:
        clusters = clusters_by_arm(sample.arm[known], sample.cluster[known], rule.arms)
        if clusters.min() < _LEAST_CLUSTERS:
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


def _standing(data: ExperimentData, looks: Sequence[Look], enrolled: int) -> Standing:
    """As it was when so many had been enrolled."""
    own, others = (
        [each for each in looks if each.enrolled <= enrolled],
        [each for each in data.conduct.guardrail_looks if each.enrolled <= enrolled],
    )
    most = data.problem.most_people(data.enrolled)
    return standing(data.problem.arms, most, own, others, enrolled)


def _may_look(data: ExperimentData, looks: Sequence[Look]) -> bool:
    breached, size = arms_with(data.conduct.guardrail_looks, BREACHED), len(data.enrolled)
    if len(breached) == data.problem.arms - 1:
        return False
    # The selection goes on without a winner that turns out to breach.
    reopened = bool(looks) and looks[-1].reason == BEST and looks[-1].arm in breached
    return reopened or looks_again(looks, size)


def next_guardrail_look(
    data: ExperimentData, afresh: bool = False, looks: Sequence[Look] = (), doubted: bool = False
) -> GuardrailLook | None:
    """None unless it finds something new. Its intervals are anytime-valid, so one may be made
    whenever outcomes arrive. A breach stands unless it looks `afresh`, after a correction. No
    guardrail holds by data that are `doubted`."""
    earlier = data.conduct.guardrail_looks
    if not data.spec.guardrail or not len(data.sample):
        return None
    data = with_looks(data, looks or data.conduct.looks)
    conduct = replace(data.conduct, interval="anytime", guardrail_looks=() if afresh else earlier)
    analyst = analyst_for(replace(data, conduct=conduct), AnalysisSpec(level=data.spec.level))
    verdicts = {
        name: tuple(UNCLEAR if doubted and found == HOLDS else found for found in each.verdicts)
        for name, each in analyst.guarding.each.items()
    }
    if earlier and earlier[-1].verdicts == verdicts:
        return None
    return GuardrailLook(len(data.enrolled), verdicts)


def _is_due(look: Look, looks: Sequence[Look], growth: float) -> bool:
    if not looks:
        return look.batches > 0
    last = looks[-1]
    return look.batches > last.batches and look.outcomes > last.outcomes + growth


def _with_closed_arms(data: ExperimentData, looks: Sequence[Look]) -> ExperimentData:
    sample, others = data.enrolled, data.conduct.guardrail_looks
    changes = sorted({look.enrolled for look in looks} | {look.enrolled for look in others})
    shares = {enrolled: _standing(data, looks, enrolled).shares for enrolled in changes}
    if data.spec.goal == BEST or not any(shares.values()):
        return data
    offered = np.ones((len(sample), data.problem.arms), dtype=bool)
    for enrolled, each in shares.items():
        offered[enrolled:] = np.array(each or 1) > 0
    return data.with_enrolled(replace(sample, offered=offered))


class _Tests:
    """Each treatment has its own, and is closed once that has crossed a boundary. A ranking or a
    policy has one for the whole study."""

    def __init__(
        self, analyst: Analyst, rule: StoppingRule, look: Look, earlier: Sequence[Look]
    ) -> None:
        self._analyst, self._rule, self._look, self._earlier = analyst, rule, look, earlier
        looks, budget = (*earlier, look), analyst.data.problem.budget
        fractions = tuple(1.0 if each.final else each.fraction(budget) for each in looks)
        self._boundaries = Boundaries(rule, fractions, tuple(each.outcomes for each in looks))
        self._effects = analyst.aipw.latest().each

    def decided(self) -> Look:
        arms: Sequence[int | None] = [None] if self._rule.is_learned else range(1, self._rule.arms)
        if self._earlier:
            arms = [each.arm for each in self._earlier[-1].continuing]
        look = replace(self._look, statistics=tuple(map(self._tested, arms)))
        if look.final or all(each.crossed for each in look.statistics):
            look = self._stopped(look)
        if self._analyst.data.spec.guardrail:
            shown = self._rule.is_learned and look.reason == "benefit"
            candidates = range(1, self._rule.arms) if shown else self._paying(look)
            look = replace(look, candidates=tuple(candidates))
        if self._rule.is_learned or self._rule.arms == 2:
            return look
        going = [0, *(each.arm for each in look.continuing or look.statistics)]
        shares = tuple(float(arm in going) / len(going) for arm in range(self._rule.arms))
        return look if all(shares) else replace(look, shares=shares)

    def _stopped(self, look: Look) -> Look:
        ends = [each.crossed for each in last_statistics([*self._earlier, look]).values()]
        found = (each for each in ("benefit", "harm") if each in ends)
        reason = next(found, "budget" if look.final else "futility")
        return replace(look, reason=reason, arm=next(iter(self._paying(look)), None))

    def _paying(self, look: Look) -> list[int]:
        """Of the arms whose benefit is shown, those that seem worth their cost, the best first."""
        costs = self._analyst.mean_costs
        net = {
            arm: self._effects[arm - 1].estimate - costs[arm - 1]
            for arm, each in last_statistics([*self._earlier, look]).items()
            if arm and each.crossed == "benefit"
        }
        return sorted((arm for arm, gain in net.items() if gain > 0), key=lambda arm: -net[arm])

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
        if not crossed and arm in arms_with(self._analyst.data.conduct.guardrail_looks, BREACHED):
            crossed = GUARDRAIL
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
    if not data.spec.has_looks:
        return data
    conduct = replace(data.conduct, looks=tuple(looks))
    return replace(_with_closed_arms(data, looks), conduct=conduct)


def run_with_rule(
    generator: DataGenerator, spec: StudySpec, batches: Sequence[int], obeys_futility: bool = True
) -> tuple[ExperimentData, Ints]:
    """As `run`, until the rule or a guardrail says stop. Outcomes that are then on their way still
    arrive."""
    looks, of_guardrails = list[Look](), list[GuardrailLook]()
    late = generator.outcomes.late if generator.outcomes else 0

    def guarded(data: ExperimentData) -> ExperimentData:
        return replace(data, conduct=replace(data.conduct, guardrail_looks=tuple(of_guardrails)))

    def monitor(data: ExperimentData) -> Recommendation:
        batch, ends = data.sample.batch, len(data.sample) == data.problem.most_people(data.sample)
        settled = batch <= batch[-1] - (0 if ends else late)
        of_guardrails.extend(filter(None, [next_guardrail_look(guarded(data), looks=looks)]))
        looks.extend(filter(None, [next_look(guarded(data), settled, looks, ends)]))
        now = _standing(guarded(data), looks, len(batch))
        ignored = (
            not obeys_futility and now.reason != GUARDRAIL and bool(looks and looks[-1].continuing)
        )
        return Recommendation(bool(now.reason) and not ignored, now.shares)

    data, numbers = run(generator, spec, batches, monitor)
    size, most = len(data.sample), data.problem.most_people(data.sample)
    decision = decision_of(spec, looks, size, True, guardrail_looks=of_guardrails, most=most)
    interval = "adjusted" if looks and looks[-1].reason and spec.goal != BEST else "anytime"
    interval = "final" if not spec.rule and size == most else interval
    data = guarded(
        replace(data, conduct=replace(data.conduct, interval=interval, decision=decision))
    )
    return with_looks(data, looks), numbers
