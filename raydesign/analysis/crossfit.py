"""How well a learner ranks units that it has not seen, from the study's own sample."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from raydesign.analysis.base import UpliftLearner
from raydesign.analysis.qini import Qini, arm_totals, qini
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats

_FOLDS = 5
_RESAMPLES = 200
_LEAST_PER_ARM = 4 * _FOLDS


@dataclass(frozen=True)
class CheckedQini:
    """Errors come from resampling the units, and leave out the variation of refitting."""

    qini: Qini
    curve_se: Floats
    auq_se: float


def cross_validated_qini(
    learner: UpliftLearner,
    sample: Sample,
    weights: Floats,
    problem: Problem,
    rng: np.random.Generator,
) -> CheckedQini | None:
    """`weights` undo the design's uneven sampling. None if an arm has too few outcomes."""
    seen, weights = sample[weights > 0], weights[weights > 0]
    if np.bincount(seen.arm, minlength=2).min() < _LEAST_PER_ARM:
        return None
    fold = np.empty(len(seen), dtype=np.int64)
    fold[np.lexsort((rng.random(len(seen)), seen.outcome, seen.arm))] = (
        np.arange(len(seen)) % _FOLDS
    )
    standing = np.empty(len(seen))
    for held_out in (fold == number for number in range(_FOLDS)):
        model = learner.fit(seen[~held_out], problem, rng)
        standing[held_out] = _weighted_rank(
            model.predict(seen.features[held_out], seen.cell[held_out]), weights[held_out]
        )
    totals = arm_totals(seen.arm, seen.outcome, weights)
    again = [
        qini(standing, totals * rng.exponential(size=(len(seen), 1))) for _ in range(_RESAMPLES)
    ]
    curve_se = np.std([each.curve for each in again], axis=0)
    return CheckedQini(
        qini(standing, totals), curve_se, float(np.std([each.auq for each in again]))
    )


def _weighted_rank(scores: Floats, weights: Floats) -> Floats:
    """Scores of different folds are not comparable: a fold with a lucky effect leaves the others
    a lower one, and would sort last. Places in the population are."""
    level = rankdata(scores, "dense").astype(np.int64) - 1
    mass = np.bincount(level, weights) / weights.sum()
    return np.asarray(np.round(np.cumsum(mass) - mass / 2, 12)[level])
