"""What an additive model misses: an interaction of two features, or a bend in the link to risk.

Every interaction of two columns is tried on the residuals, and all are averaged by their evidence
against there being none. Two matrix products give all their scores, so this finds a pure
interaction that greedy trees pass over, in less time than they take.
"""

import math
from dataclasses import dataclass

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.glm import mean_of
from raydesign.learners.blocks import BLOCK, ROWS_IN_CACHE, single, turn

_MOST_SLOPES, _MOST_STEPPED = 96, 16
_QUANTILES = (0.25, 0.5, 0.75)
_REACH, _LEAST_SD, _LEAST_LEVEL_SD = 1.5, 0.3, 1e-3
# The prior weights of the constant and of the level as a factor. Features share the rest.
_CONSTANT_WEIGHT, _LEVEL_WEIGHT = 0.1, 0.25
# What an interaction adds under control and under treatment, and that pattern's prior weight.
_PATTERNS = np.array([[1, 1], [-0.5, 0.5], [0, 1], [1, 0]], dtype=np.float32)
_PATTERN_WEIGHTS = np.array([0.3, 0.3, 0.25, 0.15])
_SDS = np.array([0.15, 0.4], dtype=np.float32)
_CHANCE_OF_ANY = 0.4
_MOST_ROUNDS = 4
# A further interaction is looked for only after one that is this likely to be real.
_FOUND = 0.8


@dataclass(frozen=True)
class Factors:
    """A constant, then bounded slopes and then steps, of the features and of the level."""

    source: Ints
    """Behind each column but the constant: a feature, or their number for the level."""
    shift: Floats
    """A slope's mean, or a step's threshold."""
    slope_sd: Floats
    centre: Floats
    scale: Floats

    @staticmethod
    def fit(features: Floats, level: Floats, relevance: Floats) -> "Factors":
        table, width = np.column_stack([features, level.astype(np.float32)]), len(relevance)
        table = table.astype(np.float32, copy=False)
        order = np.argsort(-relevance)
        sloped = np.append(order[:_MOST_SLOPES], width)
        stepped = np.append(order[:_MOST_STEPPED], width)
        steps = [_thresholds(table[:, column]) for column in stepped]
        source = np.append(sloped, np.repeat(stepped, list(map(len, steps))))
        shift = np.concatenate([table[:, sloped].mean(axis=0), *steps])
        least = np.where(sloped == width, _LEAST_LEVEL_SD, _LEAST_SD).astype(np.float32)
        slope_sd = np.maximum(table[:, sloped].std(axis=0), least)
        raw = _raw(table, source, shift, slope_sd)
        scale = 1 / np.maximum(raw.std(axis=0), _LEAST_SD)
        return Factors(source, shift, slope_sd, raw.mean(axis=0), scale)

    def __call__(self, features: Floats, level: Floats) -> Floats:
        terms = map(single, (self.shift, self.slope_sd, self.centre, self.scale))
        return _columns(single(features), single(level), self.source, *terms)

    def pairs(self, relevance: Floats) -> tuple[Ints, Ints, Floats]:
        """The two columns of each interaction, and its prior weight."""
        slopes, width = len(self.slope_sd), len(relevance)
        shares = relevance / relevance.sum() * (1 - _CONSTANT_WEIGHT - _LEVEL_WEIGHT)
        each = np.append(_CONSTANT_WEIGHT, np.append(shares, _LEVEL_WEIGHT)[self.source])
        each[1 + slopes :] /= len(_QUANTILES)
        weights, source = np.triu(np.outer(each, each)), np.append(-1, self.source)
        # The additive model already has each slope, and each feature's own bends.
        weights[(source[:, None] == source) & (source != width)] = 0
        weights[0, : 1 + slopes] = 0
        first, second = np.nonzero(weights)
        return first, second, weights[first, second] / weights.sum()


def _thresholds(column: Floats) -> Floats:
    """None for a two-valued column, whose slope is its step."""
    ordered = np.sort(column)
    if np.all((ordered == ordered[0]) | (ordered == ordered[-1])):
        return column[:0]
    found = np.unique(ordered[(np.array(_QUANTILES) * (len(column) - 1)).astype(int)])
    return np.asarray(found[found < ordered[-1]])


def _raw(table: Floats, source: Ints, shift: Floats, slope_sd: Floats) -> Floats:
    raw, slopes = table[:, source] - shift, len(slope_sd)
    raw[:, :slopes] = np.clip(raw[:, :slopes] / slope_sd, -_REACH, _REACH)
    raw[:, slopes:] = raw[:, slopes:] > 0
    return raw


@kernel("f4:: f4: i8: f4: f4: f4: f4:")
def _columns(
    rows: Floats,
    level: Floats,
    source: Ints,
    shifts: Floats,
    slope_sd: Floats,
    centres: Floats,
    scales: Floats,
) -> Floats:
    """A constant, and then `_raw` centred and scaled."""
    block = np.zeros((rows.shape[1] + 1, BLOCK), np.float32)
    factors, reach = np.ones((len(source) + 1, BLOCK), np.float32), np.float32(_REACH)
    columns = np.empty((len(rows), len(factors)), np.float32)
    for first in range(0, len(rows), BLOCK):
        count = turn(rows, first, block)
        for row in range(count):
            block[-1, row] = level[first + row]
        for column in range(len(source)):
            values, target = block[source[column]], factors[column + 1]
            shift, centre, scale = shifts[column], centres[column], scales[column]
            if column < len(slope_sd):
                sd = slope_sd[column]
                for row in range(BLOCK):
                    slope = min(max((values[row] - shift) / sd, -reach), reach)
                    target[row] = (slope - centre) * scale
            else:
                for row in range(BLOCK):
                    target[row] = (np.float32(values[row] > shift) - centre) * scale
        for row in range(count):
            target = columns[first + row]
            for column in range(len(target)):
                target[column] = factors[column, row]
    return columns


@dataclass(frozen=True)
class Interactions:
    factors: Factors
    forms: Floats
    """Quadratic forms in the factors: one under control, and one under any treatment."""

    def __call__(self, features: Floats, level: Floats) -> Floats:
        """What to add to the margins, shape (2, n)."""
        added = np.empty((2, len(features)), dtype=np.float32)
        for start in range(0, len(features), ROWS_IN_CACHE):
            block = slice(start, start + ROWS_IN_CACHE)
            columns = self.factors(features[block], level[block])
            added[:, block] = [_quadratic(columns, form) for form in self.forms]
        return added


def _quadratic(columns: Floats, form: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", columns @ form, columns))


def fit_interactions(
    features: Floats,
    level: Floats,
    relevance: Floats,
    treated: Bools,
    outcome: Floats,
    margin: Floats,
    logistic: bool,
) -> Interactions:
    """`margin` is each unit's under its own arm, and `level` its mean over the arms."""
    factors = Factors.fit(features, level, relevance)
    first, second, weights = factors.pairs(relevance)
    sides, columns = (~treated, treated), factors(features, level)
    parts, margin = [columns[side] for side in sides], margin.copy()

    def sums(parts: list[Floats], values: Floats) -> Floats:
        """Of each interaction times `values`, under control and under treatment."""
        each = zip(parts, (values[side].astype(np.float32) for side in sides), strict=True)
        return np.array([(part.T @ (part * by[:, None]))[first, second] for part, by in each])

    if logistic:
        noise, information = 1.0, mean_of(margin, True) * mean_of(-margin, True)
    else:
        # By each unit's own residual, or one large outcome would pass for an interaction.
        squares = (outcome - margin) ** 2
        noise = max(float(squares.mean()), 1e-6 * float(outcome.var()))
        information = (squares / noise + 1) / 2 / noise
    curvature = _PATTERNS**2 @ sums([part**2 for part in parts], information)
    prior = np.outer(_PATTERN_WEIGHTS, weights) * _CHANCE_OF_ANY / (1 - _CHANCE_OF_ANY)
    forms = np.zeros((2, columns.shape[1], columns.shape[1]), dtype=np.float32)
    for _ in range(_MOST_ROUNDS):
        scores = _PATTERNS @ sums(parts, (outcome - mean_of(margin, logistic)) / noise)
        coefficients, chance = single_effect(scores, curvature, prior)
        added = np.zeros_like(forms)
        added[:, first, second] = _PATTERNS.T @ coefficients
        forms += added
        if chance < _FOUND:
            break
        for side, part, form in zip(sides, parts, added, strict=True):
            margin[side] += _quadratic(part, form)
    return Interactions(factors, forms)


def single_effect(scores: Floats, curvature: Floats, odds: Floats) -> tuple[Floats, float]:
    """If at most one coefficient is not 0, each one's posterior mean, and the chance that one is.
    `odds` are the prior ones of each against none."""
    variances = _SDS[:, None, None] ** 2
    posterior = variances / (1 + variances * curvature)
    evidence = (posterior * scores**2 + np.log(posterior / variances)) / 2
    most = max(float(evidence.max()), 0.0)
    weights = np.exp(evidence - most) * (odds / len(_SDS))
    total = float(weights.sum()) + math.exp(-most)
    return np.sum(weights * posterior, axis=0) * scores / total, float(weights.sum()) / total
