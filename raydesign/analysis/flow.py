"""Count the people at each stage of an experiment, by arm."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.large_trial import LargeTrialAnalyst
from raydesign.core.sample import Sample
from raydesign.core.types import Bools, Ints
from raydesign.data.finished import FinishedTrial
from raydesign.findings.flow import ArmFlow, Flow, Intake

_NO_OUTCOME, _PENDING = "Outcome missing", "Outcome still pending"
_NOT_SAMPLED = "Outside the random sample that was analysed"
_LONE = "In strata that lack an arm's outcome"


def flow_of_study(
    analyst: Analyst, intake: Intake | None, withdrawn: Sequence[Mapping[str, int]]
) -> Flow:
    """`withdrawn` has each arm's reasons."""
    data = analyst.data
    flow, held = _counted(data.enrolled, data.spec.labels), _with_outcome(data.sample)
    in_subsample = analyst.outcomes < sum(arm.analysed for arm in flow.arms)

    def of(number: int, arm: ArmFlow) -> ArmFlow:
        analysed = int(np.sum(held[data.sample.arm == number])) if in_subsample else arm.analysed
        pending = arm.allocated - arm.analysed - sum(withdrawn[number].values())
        others = {_PENDING: pending, _NOT_SAMPLED: arm.analysed - analysed}
        return replace(arm, analysed=analysed, withdrawn=withdrawn[number], not_analysed=others)

    return replace(flow, intake=intake, arms=[of(*each) for each in enumerate(flow.arms)])


def flow_of_file(analyst: Analyst, finished: FinishedTrial | None = None) -> Flow:
    """Without `finished`, it begins with the rows that were compared."""
    flow = _counted(analyst.data.sample, analyst.data.spec.labels)
    flow = replace(flow, randomised="Randomised to these arms")
    analysed, why = [arm.analysed for arm in flow.arms], _LONE
    if isinstance(analyst, LargeTrialAnalyst):
        finished, flow = analyst.finished, _without_counts_of_a_sample(flow)
        if analyst.uses_all:
            analysed = analyst.totals[analyst.place].residuals.comparable().rows.tolist()
        else:
            why = _NOT_SAMPLED
    if finished is None:
        return flow
    counts = finished.counts
    rows, missing = (
        each.sum(axis=0).astype(int).tolist() for each in (counts.rows, counts.missing)
    )
    arms = [
        replace(arm, allocated=n, analysed=used, not_analysed={_NO_OUTCOME: m, why: n - m - used})
        for arm, n, m, used in zip(flow.arms, rows, missing, analysed, strict=True)
    ]
    left_out = {f"Rows that {reason}": n for reason, n in finished.trial.left_out.items()}
    intake = Intake("Rows in the file", {"": finished.trial.survey.rows}, left_out)
    flow = replace(flow, intake=intake, arms=arms)
    if not finished.is_sampled and len(analyst.data.sample) < sum(rows):
        return _without_counts_of_a_sample(flow)
    return flow


def _without_counts_of_a_sample(flow: Flow) -> Flow:
    """They would pass for counts of everybody."""
    counted = {"clusters": flow.clusters, "treatments received": flow.arms[0].adherence}
    lost = " and ".join(name for name, counts in counted.items() if counts)
    notes = (f"Only some of the rows were held, so {lost} are not counted.",) if lost else ()
    arms = [replace(arm, clusters=None, adherence=None) for arm in flow.arms]
    return replace(flow, arms=arms, clusters=None, notes=notes)


def _with_outcome(sample: Sample) -> Bools:
    return ~np.isnan(sample.outcome)


def _counted(sample: Sample, labels: Sequence[str]) -> Flow:
    arm, seen, width = sample.arm, _with_outcome(sample), len(labels)

    def people(which: Bools | slice) -> list[int]:
        return list(np.bincount(arm[which], minlength=width).tolist())

    def clusters(cluster: Ints, which: Bools | slice) -> list[int]:
        pairs = np.unique(cluster[which].astype(np.int64) * width + arm[which])
        return list(np.bincount(pairs % width, minlength=width).tolist())

    arms = [
        ArmFlow(label, size, analysed, not_analysed={_NO_OUTCOME: size - analysed})
        for label, size, analysed in zip(labels, people(slice(None)), people(seen), strict=True)
    ]
    if (got := sample.received) is not None and not np.isnan(got).all():
        each = zip(arms, people(got == arm), people(~np.isnan(got) & (got != arm)), strict=True)
        arms = [replace(own, adherence=(yes, no)) for own, yes, no in each]
    if (cluster := sample.cluster) is None:
        return Flow(None, arms)
    each = zip(arms, clusters(cluster, slice(None)), clusters(cluster, seen), strict=True)
    arms = [replace(own, clusters=(given, used)) for own, given, used in each]
    total = len(np.unique(cluster)), len(np.unique(cluster[seen]))
    if sum(own.clusters[0] for own in arms if own.clusters) == total[0]:
        return Flow(None, arms, total)
    return Flow(None, arms, total, ("Some clusters lie in several arms, and count in each.",))
