"""What the analysis of one replay finds on further outcomes. It reads the sample alone."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.further_outcomes import FurtherOutcome
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.data.experiment import ExperimentData
from raydesign.findings.outcome_metrics import (
    GUARDRAIL_VERDICTS,
    POWER,
    PROXY_VERDICTS,
    TRUST,
    WIDTH,
    arm_metric,
    proxy_metric,
)
from raydesign.inference.surrogacy import trust_in
from raydesign.spec.study import AnalysisSpec, StudySpec


def trust_metrics(sample: Sample, problem: Problem) -> dict[str, float]:
    trust = trust_in(sample, problem)
    verdicts = {proxy_metric(each): float(each == trust.verdict) for each in PROXY_VERDICTS}
    return {TRUST: trust.weight, **verdicts}


def analyst_of(sample: Sample, problem: Problem, study: StudySpec, seed: int) -> Analyst:
    """For the further outcomes of a replay that ran to its size. They have no costs."""
    costs = np.zeros((len(sample), problem.arms - 1))
    data = ExperimentData(replace(study, seed=seed), sample, costs, problem, _no_population)
    return Analyst(data, AnalysisSpec(level=study.level))


def _no_population() -> NoReturn:
    raise NotImplementedError("a replay is scored on its test set")


def outcome_metrics(analyst: Analyst, secondary: Sequence[str]) -> dict[str, float]:
    """Each guardrail's verdict, and each secondary outcome's interval, for each treatment."""
    found = {
        arm_metric(each, name, arm): float(each == verdict)
        for name, verdicts in analyst.guardrails.items()
        for arm, verdict in verdicts.items()
        for each in GUARDRAIL_VERDICTS
    }
    for name in secondary:
        for arm, effect in FurtherOutcome(analyst, name).found.effects.items():
            found[arm_metric(POWER, name, arm)] = float(effect.low > 0 or effect.high < 0)
            if math.isfinite(width := effect.high - effect.low):
                found[arm_metric(WIDTH, name, arm)] = width
    return found
