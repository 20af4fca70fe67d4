"""What a stop does to the figures of an analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from raydesign.core.looks import path_of
from raydesign.core.stopping import StoppingRule
from raydesign.data.experiment import ExperimentData
from raydesign.inference.effects import AverageEffects
from raydesign.inference.intervals import InterimEstimate
from raydesign.inference.stagewise import Adjusted, Stages


def nominal_share(data: ExperimentData) -> float:
    """Of the error rate, at the look that stopped it. An interval at that rate holds at all looks
    together (Jennison and Turnbull 1989), so it serves for any figure, whatever caused the stop."""
    if data.conduct.interval != "adjusted" or (rule := data.spec.rule) is None:
        return 1.0
    bound = data.conduct.looks[-1].statistics[0].benefit
    return min(float(ndtr(-(bound or 0))) / rule.tail, 1.0)


def adjusted_effects(
    data: ExperimentData, estimator: AverageEffects, alpha: float
) -> list[Adjusted]:
    """Of the treatments, if it was their tests that stopped the study."""
    rule = data.spec.rule
    if data.conduct.interval != "adjusted" or rule is None or rule.is_learned:
        return []
    effects = estimator.latest().each
    if not all(each.variance > 0 for each in effects):
        return []
    return list(_adjusted(data, replace(rule, alpha=alpha), effects))


def _adjusted(
    data: ExperimentData, rule: StoppingRule, effects: Sequence[InterimEstimate]
) -> Iterator[Adjusted]:
    sample, sign = data.enrolled, rule.sign
    for arm, effect in enumerate(effects, 1):
        *earlier, (_, last) = path_of(data.conduct.looks, arm)
        offered = True if sample.offered is None else sample.offered[:, arm]
        outcomes = int(np.sum(offered & ~np.isnan(sample.outcome)))
        efficacy = np.array([each.benefit for _, each in earlier], dtype=float)
        futility = sign * np.array([each.futility for _, each in earlier], dtype=float)
        obeyed = not any(each.crossed for _, each in earlier)
        found = Stages(
            np.array([look.outcomes for look, _ in earlier], dtype=float),
            np.array([each.se for _, each in earlier], dtype=float),
            efficacy,
            np.fmax(futility, -efficacy) if obeyed else -efficacy,
            replace(effect, units=outcomes, estimate=sign * effect.estimate),
            sample.eligible is not None,
        ).adjusted(2 * rule.tail, last.benefit if last.crossed == "futility" else None)
        low, high = sorted((sign * found.low, sign * found.high))
        p = -np.expm1((rule.arms - 1) * np.log1p(-found.p)) if found.p < 1 else 1.0
        yield Adjusted(sign * found.estimate, low, high, float(p))
