"""How well a learner does on units that it has not seen, from the study's own sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.policy import best_arm, best_treatment, own
from raydesign.inference.qini import Qini, arm_totals, qini

_FOLDS = 5
_RESAMPLES = 200
_LEAST_PER_ARM = 4 * _FOLDS
_WORTHS = np.append(1e-12, np.geomspace(0.01, 1, 40))


@dataclass(frozen=True)
class CheckedQini:
    """Errors come from resampling the units, and leave out the variation of refitting."""

    qini: Qini
    curve_se: Floats
    auq_se: float

    @property
    def helps(self) -> bool:
        return self.qini.auq > 1.96 * self.auq_se


@dataclass(frozen=True)
class HeldOut:
    """Each unit's uplift from each treatment, by a model that was fitted without it."""

    seen: Sample
    weights: Floats
    """They undo the design's uneven sampling, and sum to about 1 in each arm."""
    fold: Ints
    uplift: Floats

    @staticmethod
    def of(
        fit_and_predict: Callable[[Sample, Sample], Floats],
        seen: Sample,
        weights: Floats,
        arms: int,
        rng: np.random.Generator,
    ) -> "HeldOut | None":
        """None if there are too few outcomes."""
        counts = np.bincount(seen.arm, minlength=arms)
        if min(counts[0], counts[1:].sum()) < _LEAST_PER_ARM or counts.min() < 2:
            return None
        fold = np.empty(len(seen), dtype=np.int64)
        fold[np.lexsort((rng.random(len(seen)), seen.outcome, seen.arm))] = (
            np.arange(len(seen)) % _FOLDS
        )
        uplift = np.empty((len(seen), arms - 1))
        for held_out in (fold == number for number in range(_FOLDS)):
            uplift[held_out] = fit_and_predict(seen[~held_out], seen[held_out])
        return HeldOut(seen, weights, fold, uplift)

    def qini(self, rng: np.random.Generator) -> CheckedQini:
        """Of each unit's best treatment."""
        seen, treatment = self.seen, best_treatment(self.uplift)
        best, standing = own(self.uplift, treatment), np.empty(len(seen))
        for fold in (self.fold == number for number in range(_FOLDS)):
            standing[fold] = _weighted_rank(best[fold], self.weights[fold])
        followed = (seen.arm == 0) | (seen.arm == treatment)
        totals = arm_totals(np.minimum(seen.arm, 1), seen.outcome, self.weights * followed)
        again = [
            qini(standing, totals * rng.exponential(size=(len(seen), 1))) for _ in range(_RESAMPLES)
        ]
        curve_se = np.std([each.curve for each in again], axis=0)
        return CheckedQini(
            qini(standing, totals), curve_se, float(np.std([each.auq for each in again]))
        )

    def gain_against_spend(self, costs: Floats) -> Floats:
        """Rows of spend, gain before costs, and its standard error, all per head, from the best
        buys up to all that pay. The error leaves out the variation of refitting."""
        seen, weights = self.seen, self.weights
        centred = weights * (seen.outcome - np.average(seen.outcome, weights=weights))
        points = []
        for worth in _WORTHS:
            treat = best_arm(self.uplift, costs, worth)
            parts = centred * (1.0 * (seen.arm == treat) - (seen.arm == 0))
            spend = np.average(own(costs, treat), weights=weights)
            points.append((spend, parts.sum(), np.sqrt(parts @ parts)))
        return np.array(points)


def _weighted_rank(scores: Floats, weights: Floats) -> Floats:
    """Scores of different folds are not comparable: a fold with a lucky effect leaves the others
    a lower one, and would sort last. Places in the population are."""
    level = rankdata(scores, "dense").astype(np.int64) - 1
    mass = np.bincount(level, weights) / weights.sum()
    return np.asarray(np.round(np.cumsum(mass) - mass / 2, 12)[level])
