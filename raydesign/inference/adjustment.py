"""Outcome predictions that a unit's own outcome never informs, to lower an estimate's variance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import fit_glm, mean_of

_FOLDS = 5
_REFIT_GROWTH = 1.2
_MAIN_SD = {True: 1.5, False: 0.7}
_INTERACTION_SD = 0.2
_CELL_PRIOR_UNITS = 100
_REACH = 8.0


@dataclass(frozen=True)
class Adjustment:
    """Predicts a level for each unit, plus or minus half an uplift for its cell. Only the uplift
    has to be summed over the population, and counts per cell are enough for that."""

    coefficients: Floats
    logistic: bool
    centre: float
    scale: float
    cell_offset: Floats
    cell_uplift: Floats

    def predict(self, sample: Sample) -> Floats:
        control, treated = _both_arms(sample.features, self.coefficients, self.logistic)
        level = self.centre + self.scale * (control + treated) / 2 + self.cell_offset[sample.cell]
        return np.asarray(level + (sample.arm - 0.5) * self.cell_uplift[sample.cell])


def _both_arms(features: Floats, coefficients: Floats, logistic: bool) -> tuple[Floats, Floats]:
    weights = coefficients.reshape(2, -1)
    main, effect = weights[:, 1:] @ np.clip(features, -_REACH, _REACH).T + weights[:, :1]
    return mean_of(main - effect / 2, logistic), mean_of(main + effect / 2, logistic)


def _fit(seen: Sample, problem: Problem, previous: Adjustment | None) -> Adjustment:
    """Ridge regression with the interactions shrunk harder, and a shrunken offset per cell."""
    cells, width = problem.cells, seen.features.shape[1]
    logistic = problem.outcome_type == "binary"
    zeros = np.zeros(len(cells))
    if len(seen) < 2 or not np.ptp(seen.outcome):
        level = float(seen.outcome[0]) if len(seen) else 0.0
        return Adjustment(np.zeros(2 * width + 2), False, level, 0.0, zeros, zeros)
    centre, scale = (0.0, 1.0) if logistic else (seen.outcome.mean(), seen.outcome.std())
    main = np.column_stack([np.ones(len(seen)), np.clip(seen.features, -_REACH, _REACH)])
    design = np.column_stack([main, main * (seen.arm - 0.5)[:, None]])
    main_sd, interaction_sd = np.array([_MAIN_SD[logistic], _INTERACTION_SD]) / np.sqrt(width)
    precision = np.diag(np.repeat([100, main_sd, 1, interaction_sd], [1, width, 1, width]) ** -2)
    start = np.zeros(2 * width + 2)
    if logistic:
        start[0] = logit(seen.outcome.mean())
        start = previous.coefficients if previous and previous.logistic else start
    standard = (seen.outcome - centre) / scale
    coefficients = fit_glm(design, standard, precision, logistic, start=start).coefficients
    errors = scale * (standard - mean_of(design @ coefficients, logistic))
    counts = np.bincount(seen.cell, minlength=len(cells))
    offset = np.bincount(seen.cell, errors, len(cells)) / (counts + _CELL_PRIOR_UNITS)
    control, treated = _both_arms(cells.means, coefficients, logistic)
    return Adjustment(coefficients, logistic, centre, scale, offset, scale * (treated - control))


def predictions_by_batch(
    sample: Sample, problem: Problem, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each batch: its units, their predicted outcomes, and the uplift used for each cell.

    Earlier batches alone make the predictions. A batch that is larger than all before it would
    gain little that way, so it is cross-fitted: its other folds are used too.
    """
    known = ~np.isnan(sample.outcome)
    model, fitted_on = None, 0
    for units in np.split(np.arange(len(sample)), np.flatnonzero(np.diff(sample.batch)) + 1):
        earlier = np.flatnonzero(known[: units[0]])
        if known[units].sum() <= len(earlier):
            if model is None or len(earlier) > _REFIT_GROWTH * fitted_on:
                model, fitted_on = _fit(sample[earlier], problem, model), len(earlier)
            yield units, model.predict(sample[units]), model.cell_uplift
            continue
        fold = rng.permutation(len(units)) % _FOLDS
        predicted, uplift = np.empty(len(units)), np.zeros(len(problem.cells))
        for held_out in np.unique(fold):
            others = units[(fold != held_out) & known[units]]
            model = _fit(sample[np.append(earlier, others)], problem, model)
            predicted[fold == held_out] = model.predict(sample[units[fold == held_out]])
            uplift += model.cell_uplift * np.mean(fold == held_out)
        fitted_on = 0
        yield units, predicted, uplift
