"""Arm elimination: with several treatments, which arms may still be the best, for whom."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from raydesign.core.problem import Problem
from raydesign.core.row_blocks import blocks_of, by_rows, dense
from raydesign.core.types import Floats
from raydesign.designs.history import History
from raydesign.designs.posteriors import OutcomeScale
from raydesign.designs.smoothing import centred, planning_prior, shrunken_variance
from raydesign.inference.glm import mean_of
from raydesign.inference.level_effect import CONTINUOUS_SD
from raydesign.inference.partial_pooling import SharedFit

_MOST_DIRECTIONS = 40
_DRAWS = 32
_KINDS = 16
_POSTERIOR_SCALE = 0.6
"""Narrows the posterior. The floor already guards against dropping an arm too soon."""
_FOCUS = 0.25
"""From 0, for the same share of every cell, to 1, for shares in proportion to the uncertainty."""


@dataclass(frozen=True)
class ArmsModel:
    """A regression on the enrolled units' own features, since a cell may mix people who need
    different arms. Each cell stands for a few kinds of unit around its mean."""

    centres: Floats
    offsets: Floats
    draws: list[Floats]
    """Of each arm's coefficients."""
    logistic: bool
    scale: float
    variance: Floats
    """Of the outcome, per cell and arm."""

    @staticmethod
    def fit(history: History, problem: Problem, rng: np.random.Generator) -> "ArmsModel | None":
        """None until two outcomes differ."""
        units, sample, cells = OutcomeScale.of(history.statistics), history.sample(), problem.cells
        if np.isinf(units.scale):
            return None
        seen, logistic = sample.only(~np.isnan(sample.outcome)), problem.outcome_type == "binary"
        features, centres = centred(seen.features, cells), centred(cells.means, cells)
        if features.shape[1] > _MOST_DIRECTIONS:
            blocks = (
                [features]
                if isinstance(features, np.ndarray)
                else (b for _, b in blocks_of(features))
            )
            directions = np.linalg.eigh(sum(b.T @ b for b in blocks))[1][:, -_MOST_DIRECTIONS:]
            features, centres = features @ directions, centres @ directions
        columns, centres = (
            np.insert(dense(each, slice(None)), 0, 1, axis=1) for each in (features, centres)
        )
        width, scale = features.shape[1], 1.0 if logistic else units.scale / CONTINUOUS_SD
        prior = planning_prior(width)
        outcome = seen.outcome if logistic else (seen.outcome - units.centre) / scale
        fit = SharedFit(columns, np.arange(width), seen.arm, problem.arms, outcome, logistic, prior)
        draws = list(fit.draws(_DRAWS, rng))
        kinds = rng.integers(len(seen), size=_KINDS // 2)
        offsets = columns[kinds] - centres[seen.cell[kinds]]
        if logistic:
            rate = np.asarray(sum(mean_of(centres @ draw.T, True) for draw in draws)) / _DRAWS
            variance = np.maximum(rate * (1 - rate), 1e-12)
        else:
            errors = outcome - np.sum(columns * np.mean(draws, axis=0)[seen.arm], axis=1)
            squares = np.zeros((len(cells), problem.arms))
            np.add.at(squares, (seen.cell, seen.arm), errors**2)
            variance = shrunken_variance(squares, history.statistics.observed.astype(float))
        return ArmsModel(centres, np.vstack([offsets, -offsets]), draws, logistic, scale, variance)

    def draw_means(self, rng: np.random.Generator) -> Floats:
        """Per cell and arm."""
        return mean_of(self.centres @ self.draws[rng.integers(_DRAWS)].T, self.logistic)

    def _means(self, coefficients: Floats) -> Floats:
        """Per cell, kind and arm."""
        margins = (self.centres @ coefficients.T)[:, None] + self.offsets @ coefficients.T
        return mean_of(margins, self.logistic)

    def allocation(self, costs: Floats, first: int, least_for_leader: float) -> Floats:
        """What each cell and arm from `first` on deserves, for each unit of population. An arm
        gets its chance of beating the leader, which gets enough to be compared with them all."""

        def of(cells: slice) -> Floats:
            part = replace(self, centres=self.centres[cells])
            return part._allocation(costs[cells], first, least_for_leader)

        return by_rows(of, len(costs), _KINDS * costs.shape[1])

    def _allocation(self, costs: Floats, first: int, least_for_leader: float) -> Floats:
        costs = costs[:, None, first:] / self.scale
        net = self._means(np.mean(self.draws, axis=0))[..., first:] - costs
        leader = net.argmax(axis=2)[..., None]
        gaps, squares = np.take_along_axis(net, leader, 2) - net, np.zeros(net.shape)
        for draw in self.draws:
            drawn = self._means(draw)[..., first:] - costs
            squares += (np.take_along_axis(drawn, leader, 2) - drawn - gaps) ** 2
        chances = ndtr(-gaps / (_POSTERIOR_SCALE * np.sqrt(squares / _DRAWS) + 1e-12)) + 1e-12
        np.put_along_axis(chances, leader, 0, 2)
        own = np.maximum(np.linalg.norm(chances, axis=2, keepdims=True), least_for_leader)
        np.put_along_axis(chances, leader, own, 2)
        chances = chances.mean(axis=1)
        return np.asarray(chances / chances.sum(axis=1, keepdims=True) ** (1 - _FOCUS))
