"""Each unit's chance of having an outcome, from its batch, its arm and, if need be, its features.

Terms enter a logistic regression one at a time, by a score test: a feature's slope or a step in it,
for everybody, for one arm, or on one side of an earlier step. Penalties would leave bias behind.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit, ndtri

from raydesign.core.sample import Sample
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.glm import fit_glm

_FIRST_LEVEL, _LATER_LEVEL = 0.05, 0.5
_TESTS_PER_FEATURE = 16
"""A feature's slope and steps are so alike that they count as about this many tests."""
_BINS = 64
_MOST_TERMS = 10
_MOST_ARMS_APART = 6
_LEAST_INFORMATION = 3.0
_PRIOR_SD = 5.0
LEAST_CHANCE = 0.05


@dataclass(frozen=True)
class Response:
    chance: Floats
    """One over it makes the units with an outcome add up to all those of their batch and arm."""
    columns: tuple[int, ...] = ()
    """The encoded features that loss was found to depend on."""
    unheard: float = 0.0
    """The share of units whose kind almost never has an outcome, and which no weight restores."""


def response_of(sample: Sample, arms: int) -> Response:
    seen = ~np.isnan(sample.outcome)
    stratum = np.unique(arms * sample.batch + sample.arm, return_inverse=True)[1]
    counts = np.bincount(stratum)
    chance = (np.bincount(stratum, seen) / counts)[stratum]
    if not (mixed := (chance > 0) & (chance < 1)).any():
        return Response(chance)
    fitted, columns = _selected_model(sample[mixed], stratum[mixed], chance[mixed], arms)
    if not columns:
        return Response(chance)
    chance[mixed] = np.maximum(fitted, LEAST_CHANCE)
    stood_for = np.bincount(stratum[seen], 1 / chance[seen], len(counts))
    unheard = float(np.sum(fitted < LEAST_CHANCE) / len(sample))
    return Response(chance * (stood_for / counts)[stratum], columns, unheard)


def _selected_model(
    sample: Sample, stratum: Ints, chance: Floats, arms: int
) -> tuple[Floats, tuple[int, ...]]:
    seen, candidates = 1.0 * ~np.isnan(sample.outcome), _Candidates(sample.features)
    regions: list[Bools] = [sample.arm >= 0, sample.arm == 0, sample.arm > 0]
    if 2 < arms <= _MOST_ARMS_APART:
        regions += [sample.arm == arm for arm in range(1, arms)]
    design, offset, columns = np.ones((len(sample), 1)), logit(chance), list[int]()
    for _ in range(_MOST_TERMS):
        found = [candidates.strongest(region, design, seen, chance) for region in regions]
        z, column, term = max(found, key=lambda each: each[0])
        tests = _TESTS_PER_FEATURE * sample.features.shape[1] * len(regions)
        if z < -ndtri((_LATER_LEVEL if columns else _FIRST_LEVEL) / 2 / tests):
            break
        columns.append(column)
        design = np.column_stack([design, term])
        if np.isin(term, (0, 1)).all():
            regions += [term == 0, term == 1]
        chance, offset = _refitted(design, seen, stratum, offset)
    return chance, tuple(dict.fromkeys(columns))


def _refitted(design: Floats, seen: Floats, stratum: Ints, offset: Floats) -> tuple[Floats, Floats]:
    """The terms and the strata's own levels in turn, as there may be thousands of strata."""
    precision, coefficients = np.eye(design.shape[1]) / _PRIOR_SD**2, None
    for _ in range(5):
        fit = fit_glm(design, seen, precision, True, start=coefficients, offset=offset)
        margin = design @ (coefficients := fit.coefficients)
        chance = expit(margin + offset)
        information = np.bincount(stratum, chance * (1 - chance))[stratum]
        offset = offset + np.bincount(stratum, seen - chance)[stratum] / (information + 1)
    return expit(margin + offset), offset


class _Candidates:
    def __init__(self, features: Floats) -> None:
        self._features = features.astype(np.float64)
        rows, width = features.shape
        cuts = np.quantile(features, np.arange(1, _BINS) / _BINS, axis=0, method="lower")
        each = zip(cuts.T, features.T, strict=True)
        self._bins = np.array([np.searchsorted(own, values) for own, values in each])
        places = (self._bins + _BINS * np.arange(width)[:, None]).ravel()
        self._members = csr_array(
            (np.ones(len(places)), (places, np.tile(np.arange(rows), width))),
            shape=(_BINS * width, rows),
        )

    def strongest(
        self, region: Bools, design: Floats, seen: Floats, chance: Floats
    ) -> tuple[float, int, Floats]:
        """Its |z|, its feature and its values. The region's own level is allowed for."""
        information, features = chance * (1 - chance), self._features
        design = np.column_stack([design, region])
        inverse = np.linalg.pinv(design.T @ (design * information[:, None]), hermitian=True)
        surprise = seen - chance
        surprise = surprise - information * (design @ (inverse @ (design.T @ surprise)))
        values = np.column_stack([surprise, design * information[:, None]]) * region[:, None]
        sums = np.cumsum((self._members @ values).reshape(features.shape[1], _BINS, -1), axis=1)
        squares = sums[:, :, 1].copy()
        # The last step would hold everybody, so the slope takes its place.
        sums[:, -1], squares[:, -1] = features.T @ values, (features**2).T @ values[:, 1]
        variance = squares - np.sum(sums[:, :, 1:] @ inverse * sums[:, :, 1:], axis=2)
        z = np.abs(sums[:, :, 0]) / np.sqrt(np.maximum(variance, _LEAST_INFORMATION))
        column, cut = divmod(int(z.argmax()), _BINS)
        term = features[:, column] if cut == _BINS - 1 else 1.0 * (self._bins[column] <= cut)
        return float(z.max()), column, term * region
