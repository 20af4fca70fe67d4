"""How well a learner ranks units that it has not seen, from the study's own sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from raydesign.core.sample import Sample
from raydesign.core.types import Floats
from raydesign.inference.qini import Qini, arm_totals, qini

_FOLDS = 5
_RESAMPLES = 200
_LEAST_PER_ARM = 4 * _FOLDS


@dataclass(frozen=True)
class CheckedQini:
    """Errors come from resampling the units, and leave out the variation of refitting."""

    qini: Qini
    curve_se: Floats
    auq_se: float

    @property
    def helps(self) -> bool:
        return self.qini.auq > 1.96 * self.auq_se


def cross_validated_qini(
    fit_and_predict: Callable[[Sample, Sample], Floats],
    sample: Sample,
    weights: Floats,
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
        uplift = fit_and_predict(seen[~held_out], seen[held_out])
        standing[held_out] = _weighted_rank(uplift, weights[held_out])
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
