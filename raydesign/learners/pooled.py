"""One additive model for all arms, averaged over beliefs about how much the effect varies.

The margin is level(x) + (arm − ½) · effect(x), on the logit scale for a binary outcome. Small
samples say much about the level and little about the effect, so the prior lends the effect what
is known of the level: features that move the outcome are the likelier to modify the effect, and
in the direction that makes a treatment amplify them. The evidence overrules this as it grows.
"""

import math

import numpy as np
from scipy.special import softmax

from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import Likelihood, approximate_likelihood
from raydesign.inference.sharing import SharedFit
from raydesign.learners.basis import Basis

# Prior standard deviations on the logit scale. Those of features are totals over all of them.
_INTERCEPT_SD = 10.0
_AVERAGE_EFFECT_SD = 0.5
_LEVEL_SD = 1.0
_EFFECT_SD = 0.22
_LEVEL_RAMP_FACTOR = 1.5
# A two-valued feature has one coefficient to carry its effect, where others have several.
_TWO_VALUED_FACTOR = 2.0
# The correlation of a feature's effect with its level, and the prior weight on there being none.
_AMPLIFICATION, _UNRELATED_WEIGHT = 0.8, 0.25
# All features modify the effect a little: (multiple of `_EFFECT_SD`, prior weight).
_DIFFUSE = ((0.3, 0.25), (1.0, 0.25), (2.5, 0.1))
# One feature modifies it much: its multiple, that left to the others, and the prior weight.
_SINGLE, _SINGLE_REST, _SINGLE_WEIGHT = 1.5, 0.4, 0.4
_MOST_SINGLES = 12
_RELEVANCE_ROUNDS = 4


def _prior(level_sd: Floats, effect_sd: Floats, correlation: float = 0.0) -> Floats:
    prior = np.diag(
        np.concatenate([[_INTERCEPT_SD], level_sd, [_AVERAGE_EFFECT_SD], effect_sd]) ** 2
    )
    level = np.arange(1, len(level_sd) + 1)
    effect = level + len(level_sd) + 1
    prior[level, effect] = prior[effect, level] = correlation * level_sd * effect_sd
    return prior


def fit_pooled(
    basis: Basis, features: Floats, arm: Ints, arms: int, outcome: Floats, logistic: bool
) -> Floats:
    """Each arm's coefficients, shape (arms, columns). A continuous outcome must have
    a standard deviation of 2, which is about that of the logistic noise."""
    columns = basis(features).astype(np.float64)
    is_ramp = np.arange(len(basis.feature)) >= basis.width
    level_sd: Floats = np.where(is_ramp, _LEVEL_RAMP_FACTOR, 1) * _LEVEL_SD / math.sqrt(basis.width)
    effect_sd = np.full(len(level_sd), _EFFECT_SD / math.sqrt(basis.width))
    prior = _prior(level_sd, effect_sd)
    if arms > 2:
        fit = SharedFit(columns, basis.feature, arm, arms, outcome, logistic, prior)
        return fit.coefficients(_level_and_effect(fit.likelihood, basis, level_sd, effect_sd))
    design = np.hstack([columns, columns * (arm - 0.5)[:, None]])
    likelihood = approximate_likelihood(design, outcome, prior, logistic)
    found = _level_and_effect(likelihood, basis, level_sd, effect_sd)
    return np.asarray(np.array([[1, -0.5], [1, 0.5]]) @ found)


def _level_and_effect(
    likelihood: Likelihood, basis: Basis, level_sd: Floats, effect_sd: Floats
) -> Floats:
    level_sd, relevance = _learn_relevance(likelihood, basis.feature, level_sd, effect_sd)

    prior = _prior(level_sd, effect_sd)
    average = len(level_sd) + 1
    z = likelihood.posterior(prior)[0][average] / math.sqrt(likelihood.variances(prior)[average])
    correlation = _AMPLIFICATION * math.erf(z / math.sqrt(2))
    relevance = relevance**2
    effect_sd = effect_sd * np.where(
        np.bincount(basis.feature)[basis.feature] == 1, _TWO_VALUED_FACTOR, 1
    )
    diffuse = effect_sd * np.sqrt(relevance / relevance.mean())[basis.feature]
    beliefs = [(diffuse * multiple, weight) for multiple, weight in _DIFFUSE]
    for single in np.argsort(-relevance)[:_MOST_SINGLES]:
        multiple = np.where(basis.feature == single, _SINGLE * math.sqrt(basis.width), _SINGLE_REST)
        beliefs.append((effect_sd * multiple, _SINGLE_WEIGHT * relevance[single] / relevance.sum()))
    fits, log_priors = [], []
    for sd, weight in beliefs:
        for related, share in ((correlation, 1 - _UNRELATED_WEIGHT), (0.0, _UNRELATED_WEIGHT)):
            fits.append(likelihood.posterior(_prior(level_sd, sd, related)))
            log_priors.append(math.log(weight * share))
    means, evidence = zip(*fits, strict=True)
    weights = softmax(np.add(evidence, log_priors))
    return np.asarray(weights @ np.array(means)).reshape(2, -1)


def _learn_relevance(
    likelihood: Likelihood, feature: Ints, level_sd: Floats, effect_sd: Floats
) -> tuple[Floats, Floats]:
    """MacKay's evidence updates, damped, for one overall variance and one per feature."""
    relevance, learnt = np.ones(feature.max() + 1), level_sd
    level = slice(1, len(level_sd) + 1)
    for _ in range(_RELEVANCE_ROUNDS):
        prior = _prior(learnt, effect_sd)
        size = np.bincount(feature, (likelihood.posterior(prior)[0][level] / level_sd) ** 2)
        determined = np.bincount(feature, 1 - likelihood.variances(prior)[level] / learnt**2)
        overall = (2 + np.sum(size / relevance)) / (2 + determined.sum())
        relevance = (1 + size / overall) / (1 + determined)
        learnt = level_sd * np.sqrt(overall * relevance)[feature]
    return learnt, relevance
