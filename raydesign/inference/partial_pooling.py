"""A regression for several arms, in which the treatments borrow strength from each other.

Control's coefficients are level − effect / 2. A treatment's are level + effect / 2 + its own, and
the prior holds its own near 0 until the evidence says that treatments differ. Those are integrated
out one arm at a time, so the cost grows only in proportion to the arms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import Likelihood, fit_glm, mean_of, posterior_mode
from raydesign.inference.level_effect import control_and_treated, design_matrix

# Prior standard deviations of a treatment's own coefficients, on the logit scale, and their prior
# weights. Those of slopes are totals over all features.
_INTERCEPTS = ((0.1, 0.5), (0.5, 0.5))
_SLOPES = ((0.03, 0.5), (0.15, 0.2), (0.5, 0.1), (1.5, 0.05))
# A few features tell the treatments apart: how many, each one's deviation, and the prior weight.
_FEW, _FEW_SD, _FEW_WEIGHT = (1, 2, 4), 0.7, 0.05
_EXPANSION_SD = 1.0
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class _Model:
    """One prior for the treatments' own coefficients, and what follows from it."""

    log_posterior: float
    shared: Likelihood
    covariances: Floats
    """Of each treatment's own coefficients, given the shared ones."""


class SharedFit:
    """`columns` begin with ones, and `feature` says which feature is behind each of the rest; None
    lets treatments differ by a constant alone. `prior` is a diagonal one for level and effect. A
    continuous outcome must have a standard deviation of `CONTINUOUS_SD`."""

    def __init__(
        self,
        columns: Floats,
        feature: Ints | None,
        arm: Ints,
        arms: int,
        outcome: Floats,
        logistic: bool,
        prior: Floats,
    ) -> None:
        self._curvatures, self._pulls = _by_arm(columns, arm, arms, outcome, logistic, prior)
        self._prior = prior
        slopes = [(np.zeros(columns.shape[1] - 1), 1.0)]
        if feature is not None:
            slopes = self._slope_priors(feature)
        models = [
            self._model(np.append(intercept, sd), weight * share)
            for sd, weight in slopes
            for intercept, share in _INTERCEPTS
        ]
        weights = softmax([model.log_posterior for model in models])
        self.likelihood = models[int(weights.argmax())].shared
        """Of level and effect, under the likeliest model."""
        kept = np.flatnonzero(weights > _NEGLIGIBLE)
        self._covariances = np.average(
            [models[index].covariances for index in kept], axis=0, weights=weights[kept]
        )

    def coefficients(self, shared: Floats) -> Floats:
        """Of each arm, given level and effect."""
        return self._given(shared, self._covariances)

    def draws(self, count: int, rng: np.random.Generator) -> Sequence[Floats]:
        """Of each arm's coefficients, from the posterior."""
        mean = self.likelihood.posterior(self._prior)[0]
        root = np.linalg.cholesky(self.likelihood.covariance(self._prior))
        own_roots = np.linalg.cholesky(self._covariances)
        found = []
        for _ in range(count):
            drawn = self.coefficients(mean + root @ rng.standard_normal(len(mean)))
            drawn[1:] += _apply(own_roots, rng.standard_normal(drawn[1:].shape))
            found.append(drawn)
        return found

    def _given(self, shared: Floats, covariances: Floats) -> Floats:
        control, treated = control_and_treated(shared)
        own = _apply(covariances, self._pulls[1:] - self._curvatures[1:] @ treated)
        return np.vstack([control, treated + own])

    def _slope_priors(self, feature: Ints) -> list[tuple[Floats, float]]:
        width = int(feature.max()) + 1
        priors = [(np.full(len(feature), sd / math.sqrt(width)), w) for sd, w in _SLOPES]
        alike = self._model(np.append(_INTERCEPTS[-1][0], priors[0][0]), 1)
        fitted = self._given(alike.shared.posterior(self._prior)[0], alike.covariances)
        left = (self._pulls - _apply(self._curvatures, fitted))[1:, 1:]
        information = np.diagonal(self._curvatures, axis1=1, axis2=2)[1:, 1:] + 1
        surprise = np.zeros(width)
        np.maximum.at(surprise, feature, np.sum(left**2 / information, axis=0))
        for count in (count for count in _FEW if count < width):
            chosen = np.isin(feature, np.argsort(-surprise)[:count])
            # They stand for all sets of their size, and so have one set's share of the weight.
            weight = _FEW_WEIGHT / math.comb(width, count)
            priors.append((np.where(chosen, _FEW_SD, priors[0][0]), weight))
        return priors

    def _model(self, sd: Floats, weight: float) -> _Model:
        curvatures, pulls, outer = self._curvatures[1:], self._pulls[1:], np.outer(sd, sd)
        systems = np.eye(len(sd)) + curvatures * outer
        covariances = np.linalg.inv(systems) * outer
        own = _apply(covariances, pulls)
        evidence = (np.sum(own * pulls) - np.linalg.slogdet(systems)[1].sum()) / 2
        treated = np.sum(curvatures - curvatures @ covariances @ curvatures, axis=0)
        treated_pull = np.sum(pulls - _apply(curvatures, own), axis=0)
        both, gap = treated + self._curvatures[0], (treated - self._curvatures[0]) / 2
        shared = Likelihood(
            np.block([[both, gap], [gap, both / 4]]),
            np.append(treated_pull + self._pulls[0], (treated_pull - self._pulls[0]) / 2),
        )
        evidence += shared.posterior(self._prior)[1]
        return _Model(float(evidence) + math.log(weight), shared, covariances)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("aij,aj->ai", matrices, vectors))


def _by_arm(
    columns: Floats, arm: Ints, arms: int, outcome: Floats, logistic: bool, prior: Floats
) -> tuple[Floats, Floats]:
    """The quadratic approximation to each arm's log likelihood, near its mode."""
    width, design = columns.shape[1], design_matrix(columns, arm)
    margin = design @ posterior_mode(design, outcome, prior, logistic).coefficients
    members = [arm == each for each in range(arms)]
    if logistic:
        own = np.diag(np.append(1, np.full(width - 1, width - 1)) / _EXPANSION_SD**2)
        for rows in members[1:]:
            fit = fit_glm(columns[rows], outcome[rows], own, True, offset=margin[rows])
            margin[rows] += columns[rows] @ fit.coefficients
        mean = mean_of(margin, True)
        weight = mean * (1 - mean)
        working = weight * margin + outcome - mean
    else:
        errors = outcome - margin
        errors -= (np.bincount(arm, errors) / np.maximum(np.bincount(arm), 1))[arm]
        weight = np.full(len(arm), 1 / max(np.mean(errors**2), 1e-6 * outcome.var()))
        working = weight * outcome
    curvatures = [columns[rows].T @ (columns[rows] * weight[rows, None]) for rows in members]
    return np.array(curvatures), np.array([working[rows] @ columns[rows] for rows in members])
