"""Bayesian model averaging, over models of how the effect varies.

A model says which features modify the effect, and how the effect is linked to the level. The
likeliest a priori is that it follows risk, and the data can overrule both its size and its sign.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import softmax

from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import Likelihood
from raydesign.inference.level_effect import AVERAGE_EFFECT_SD

# The prior standard deviation on the logit scale, as a total over all features.
EFFECT_SD = 0.22
# A two-valued feature has one coefficient to carry its effect, where others have several.
_TWO_VALUED_FACTOR = 2.0
# Each is a multiple of `EFFECT_SD`, with its prior weight.
_FAINT, _FAINT_WEIGHT = 0.2, 0.4
_DIFFUSE = ((1.0, 0.15), (2.5, 0.08), (5.0, 0.02))
_SINGLE, _SINGLE_REST, _SINGLE_WEIGHT = 1.5, 0.4, 0.35
_MOST_SINGLES = 6
# How far a rise moves with the level as a whole, beyond keeping its ratio to it. A fall mirrors it.
_LINKS = np.array([-2, -1, -0.4, 0, 0.4, 1, 2])
_LINK_WEIGHTS = np.array([0.04, 0.1, 0.06, 0.42, 0.24, 0.11, 0.03])
_LEAST_SPREAD = 0.3
# The correlation of a feature's effect with its own level, and the weight on there being none.
_AMPLIFICATION, _UNRELATED_WEIGHT = 0.75, 0.25


@dataclass(frozen=True)
class Level:
    """What a first fit found. Arrays have an entry for each column but the intercept."""

    slopes: Floats
    variances: Floats
    prior_sd: Floats
    relevance: Floats
    """Of each feature: about 1 on average."""
    spread: float
    """The level's standard deviation over units."""
    direction: float
    """From −1 for a sure fall on average to 1 for a sure rise."""
    proportional: float
    """The link under which the effect keeps its ratio to the level. A logit needs none."""


def average_over_models(likelihood: Likelihood, feature: Ints, level: Level) -> Floats:
    """The effect's coefficients, with the average effect first."""
    links = level.proportional + _LINKS * EFFECT_SD / max(level.spread, _LEAST_SPREAD)
    related = ((_AMPLIFICATION * level.direction, 1 - _UNRELATED_WEIGHT), (0, _UNRELATED_WEIGHT))
    rises = (1 + level.direction) / 2
    link_weights = rises * _LINK_WEIGHTS + (1 - rises) * _LINK_WEIGHTS[::-1]
    means, scores = [], []
    for sd, weight in _modifiers(likelihood, feature, level.relevance):
        for correlation, share in related:
            own = correlation * sd / level.prior_sd
            centres = np.vstack([0 * links, level.slopes[:, None] * (own[:, None] + links)])
            variances = (1 - correlation**2) * sd**2 + own**2 * level.variances
            variances = np.append(AVERAGE_EFFECT_SD**2, variances)
            found, evidence = posteriors(likelihood, centres, variances)
            means.append(found)
            scores.append(evidence + np.log(weight * share * link_weights))
    return np.asarray(np.hstack(means) @ softmax(np.concatenate(scores)))


def posteriors(likelihood: Likelihood, centres: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and the log evidence under priors that differ only in their centres, one
    in each column. They share a factorisation, so a further link costs almost nothing."""
    curved = likelihood.curvature @ centres
    pulls = likelihood.pull[:, None] - curved
    # SciPy's wrappers would take longer than so small a solve.
    factor, steps, failed = dposv(likelihood.curvature + np.diag(1 / variances), pulls)
    if failed:
        raise np.linalg.LinAlgError("the posterior's precision is not positive definite")
    fit = likelihood.pull @ centres + np.sum(pulls * steps - centres * curved, axis=0) / 2
    return centres + steps, fit - np.log(np.diag(factor) * np.sqrt(variances)).sum()


def _modifiers(
    likelihood: Likelihood, feature: Ints, relevance: Floats
) -> Iterator[tuple[Floats, float]]:
    """Prior deviations of the effect's slopes, with their weights: hardly any feature modifies the
    effect, or all do, or one does much."""
    width = len(relevance)
    usual = np.where(np.bincount(feature)[feature] == 1, _TWO_VALUED_FACTOR, 1.0)
    usual *= EFFECT_SD / math.sqrt(width)
    yield usual * _FAINT * (relevance / np.sqrt(np.mean(relevance**2)))[feature], _FAINT_WEIGHT
    for multiple, weight in _DIFFUSE:
        yield usual * multiple, weight
    alone, shares = usual * _SINGLE * math.sqrt(width), relevance / relevance.sum()
    promise = np.full(width, -np.inf)
    np.maximum.at(promise, feature, _evidence_of_each_column(likelihood, alone**2))
    for single in np.argsort(-promise - np.log(shares))[:_MOST_SINGLES]:
        sd = np.where(feature == single, alone, usual * _SINGLE_REST)
        yield sd, _SINGLE_WEIGHT * shares[single]


def _evidence_of_each_column(likelihood: Likelihood, variances: Floats) -> Floats:
    """If it alone were added to the average effect."""
    curvature, pull = likelihood.curvature, likelihood.pull
    along = curvature[0, 1:] / (curvature[0, 0] + AVERAGE_EFFECT_SD**-2)
    information = variances * (np.diag(curvature)[1:] - along * curvature[0, 1:])
    score = pull[1:] - along * pull[0]
    return np.asarray((variances * score**2 / (1 + information) - np.log1p(information)) / 2)
