"""Outcome predictions that a unit's own outcome never informs, to lower an estimate's variance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from raydesign.core.problem import Problem
from raydesign.core.prognosis import Foresight
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import fit_glm, mean_of

_FOLDS = 5
_REFIT_GROWTH = 1.2
_MAIN_SD = {True: 1.5, False: 0.7}
_INTERACTION_SD = 0.2
_TREATMENT_SD = {True: 0.5, False: 0.25}
_CELL_PRIOR_UNITS = 100
_REACH = 8.0
_DOUBT_IN_PAST = 0.4
"""The prior deviation of the slope on a past's score, which is 1 if the past still holds."""
_PAST_ROWS, _LEAST_LEFT = 1000, 0.3
"""So many past rows halve the prior variance of the other slopes, down to this much deviation."""


@dataclass(frozen=True)
class _Start:
    """The last feature is a past's score, in this unit, and the regression starts from it."""

    unit: float
    left: float
    """What remains of the other features' prior deviation."""


@dataclass(frozen=True)
class Adjustment:
    """Predicts a level for each unit, plus a shift for its cell and arm. Only the uplift has to
    be summed over the population, and counts per cell are enough for that."""

    coefficients: Floats
    logistic: bool
    centre: float
    scale: float
    cell_offset: Floats
    cell_uplift: Floats
    """Of each arm over control, whose own is 0."""

    def predict(self, sample: Sample) -> Floats:
        control, treated = _margins(sample.features, self.coefficients)
        control, treated = mean_of(control, self.logistic), mean_of(treated, self.logistic)
        level = self.centre + self.scale * (control + treated) / 2 + self.cell_offset[sample.cell]
        middle = self.cell_uplift[:, 1:].mean(axis=1) / 2
        return np.asarray(level + (self.cell_uplift[sample.cell, sample.arm] - middle[sample.cell]))


def _margins(features: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """Under control, and under the average treatment."""
    weights = coefficients[: 2 * features.shape[1] + 2].reshape(2, -1)
    main, effect = weights[:, 1:] @ np.clip(features, -_REACH, _REACH).T + weights[:, :1]
    return main - effect / 2, main + effect / 2


def _fit(
    seen: Sample, problem: Problem, past: _Start | None, previous: Adjustment | None
) -> Adjustment:
    """Ridge regression with the interactions shrunk harder, and a shrunken offset per cell."""
    cells, width = problem.cells, seen.features.shape[1]
    logistic = problem.outcome_type == "binary"
    # Two arms need no constant for each treatment: the common one serves.
    own = np.arange(1, problem.arms) if problem.arms > 2 else np.zeros(0, dtype=np.int64)
    if len(seen) < 2 or not np.ptp(seen.outcome):
        level = float(seen.outcome[0]) if len(seen) else 0.0
        zeros = np.zeros((len(cells), problem.arms))
        return Adjustment(np.zeros(2 * width + 2), False, level, 0.0, zeros[:, 0], zeros)
    centre, scale = (0.0, 1.0) if logistic else (seen.outcome.mean(), seen.outcome.std())
    main = np.column_stack([np.ones(len(seen)), np.clip(seen.features, -_REACH, _REACH)])
    design = np.column_stack(
        [main, main * ((seen.arm > 0) - 0.5)[:, None], seen.arm[:, None] == own]
    )
    main_sd, interaction_sd = np.array([_MAIN_SD[logistic], _INTERACTION_SD]) / np.sqrt(width)
    sd = [100, main_sd, 1, interaction_sd, _TREATMENT_SD[logistic]]
    sds = np.repeat(sd, [1, width, 1, width, len(own)])
    expected: Floats = np.zeros(len(sds))
    if past:
        sds[1:width] *= past.left
        expected[width] = past.unit / scale
        sds[width] = _DOUBT_IN_PAST * max(past.unit / scale, 1.0)
    start: Floats = expected.copy()
    if logistic:
        start[0] = logit(seen.outcome.mean())
        start = previous.coefficients if previous and previous.logistic else start
    standard, known = (seen.outcome - centre) / scale, design @ expected if past else 0.0
    fit = fit_glm(design, standard, np.diag(sds**-2), logistic, None, start - expected, known)
    coefficients = fit.coefficients + expected
    errors = scale * (standard - mean_of(design @ coefficients, logistic))
    counts = np.bincount(seen.cell, minlength=len(cells))
    offset = np.bincount(seen.cell, errors, len(cells)) / (counts + _CELL_PRIOR_UNITS)
    control, treated = _margins(cells.means, coefficients)
    treated = treated[:, None] + (coefficients[-len(own) :] if len(own) else 0)
    means = mean_of(np.column_stack([control, treated]), logistic)
    return Adjustment(coefficients, logistic, centre, scale, offset, scale * (means - means[:, :1]))


def _with_score(
    sample: Sample, problem: Problem, past: Foresight
) -> tuple[Sample, Problem, _Start]:
    prognosis = past.prognosis
    unit = 1.0 if prognosis.logistic else float(np.sqrt(prognosis.variances.mean()))
    of_cells = (logit(past.cell_means) if prognosis.logistic else past.cell_means) - prognosis.level
    features = np.column_stack([sample.features, prognosis.score(sample.features) / unit])
    means = np.column_stack([problem.cells.means, of_cells / unit])
    left = max((1 + prognosis.rows / _PAST_ROWS) ** -0.5, _LEAST_LEFT)
    problem = replace(problem, cells=replace(problem.cells, means=means))
    return replace(sample, features=features), problem, _Start(unit, left)


def predictions_by_batch(
    sample: Sample, problem: Problem, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each batch: its units, their predicted outcomes, and the uplifts used for each cell.

    Earlier batches alone make the predictions. A batch that is larger than all before it would
    gain little that way, so it is cross-fitted: its other folds are used too. A past gives
    one more prediction that no outcome of the study informs, so a wrong one biases nothing.
    """
    past = None
    if problem.past and problem.past.prognosis.heights.any():
        sample, problem, past = _with_score(sample, problem, problem.past)
    known = ~np.isnan(sample.outcome)
    model, fitted_on = None, 0
    for units in np.split(np.arange(len(sample)), np.flatnonzero(np.diff(sample.batch)) + 1):
        earlier = np.flatnonzero(known[: units[0]])
        if known[units].sum() <= len(earlier):
            if model is None or len(earlier) > _REFIT_GROWTH * fitted_on:
                model, fitted_on = _fit(sample[earlier], problem, past, model), len(earlier)
            yield units, model.predict(sample[units]), model.cell_uplift
            continue
        fold = rng.permutation(len(units)) % _FOLDS
        predicted, uplift = np.empty(len(units)), np.zeros((len(problem.cells), problem.arms))
        for held_out in np.unique(fold):
            others = units[(fold != held_out) & known[units]]
            model = _fit(sample[np.append(earlier, others)], problem, past, model)
            predicted[fold == held_out] = model.predict(sample[units[fold == held_out]])
            uplift += model.cell_uplift * np.mean(fold == held_out)
        fitted_on = 0
        yield units, predicted, uplift
