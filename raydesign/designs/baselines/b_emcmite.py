"""B-EMCMITE (Puha et al., 2020): enrol the units expected to change an uplift model most.

The original draws effects from BART. Here each arm has a Gaussian process on random Fourier
features, whose posterior is exact and takes milliseconds.
"""

from collections.abc import Sequence

import numpy as np

from raydesign.core.sample import Sample
from raydesign.core.types import Bools, Floats, Ints
from raydesign.designs.base import Batch
from raydesign.designs.baselines.units import OverUnits, arms_or_coins, batch_of
from raydesign.designs.history import History

_PILOT_SHARE = 0.1
_DRAWS = 20
_FOURIER_FEATURES = 64
_SIGN_ERROR_WEIGHT = 5


def outcome_draws(pilot: Sample, features: Floats, rng: np.random.Generator) -> Floats:
    """Posterior draws of the standardised mean outcome, shape (arm, unit, draw)."""
    width = features.shape[1]
    frequencies = rng.standard_normal((width, _FOURIER_FEATURES)) / np.sqrt(width)
    phases = rng.uniform(0, 2 * np.pi, _FOURIER_FEATURES)

    def basis(rows: Floats) -> Floats:
        waves = np.cos(rows @ frequencies + phases) / np.sqrt(_FOURIER_FEATURES)
        return np.column_stack([np.ones(len(rows)), waves])

    outcome = (pilot.outcome - pilot.outcome.mean()) / (pilot.outcome.std() or 1)
    coefficients = []
    for arm in (0, 1):
        seen = basis(pilot.features[pilot.arm == arm])
        covariance = np.linalg.inv(np.eye(seen.shape[1]) + seen.T @ seen)
        mean = covariance @ seen.T @ outcome[pilot.arm == arm]
        coefficients.append(rng.multivariate_normal(mean, covariance, _DRAWS, method="cholesky").T)
    return np.asarray(basis(features) @ np.stack(coefficients))


def greatest_model_change(features: Floats, effects: Floats, taken: Bools, n: int) -> Ints:
    """Greedily, the unit whose effect draws give a linear surrogate the longest mean gradient."""
    rows = np.column_stack([np.ones(len(features)), features])
    mean = effects.mean(axis=1)
    weight = 1 + _SIGN_ERROR_WEIGHT * np.mean(effects * mean[:, None] < 0, axis=1)
    weighted = rows[taken].T * weight[taken]
    inverse = np.linalg.inv(np.eye(rows.shape[1]) + weighted @ rows[taken])
    fitted = rows @ (inverse @ weighted @ mean[taken])
    length = np.where(taken, -np.inf, weight * np.linalg.norm(rows, axis=1))
    draws = np.ascontiguousarray(effects.T, dtype=np.float32)
    chosen = np.empty(n, dtype=np.int64)
    for pick in range(n):
        error = np.abs(draws - fitted.astype(np.float32)).mean(axis=0)
        chosen[pick] = unit = np.argmax(length * (error + 1e-12))
        length[unit] = -np.inf
        # Recursive least squares, with the unit's mean draw standing in for its effect.
        solved = inverse @ rows[unit]
        step = solved / (1 / weight[unit] + rows[unit] @ solved)
        inverse -= np.outer(step, solved)
        fitted += rows @ step * (mean[unit] - fitted[unit])
    return chosen


class BEmcmite(OverUnits):
    name, limit = "b-emcmite", (20_000, "every pick scores every unit")

    def batch_sizes(self) -> Sequence[int]:
        pilot = max(1, round(_PILOT_SHARE * self.problem.budget))
        return [pilot, self.problem.budget - pilot]

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        candidates, pilot = self.problem.candidates(), history.sample()
        arms = arms_or_coins(candidates, rng)
        taken = np.zeros(len(arms), dtype=bool)
        taken[history.positions()] = True
        if not len(pilot := pilot.only(~np.isnan(pilot.outcome))):
            positions: Ints = rng.choice(np.flatnonzero(~taken), n, replace=False)
            return batch_of(candidates, positions, arms[positions])
        draws = outcome_draws(pilot, candidates.features, rng)
        positions = greatest_model_change(candidates.features, draws[1] - draws[0], taken, n)
        if candidates.arm is None:
            variance = draws.var(axis=2)
            arms = (rng.random(len(arms)) < variance[1] / variance.sum(axis=0)).astype(np.int64)
        return batch_of(candidates, positions, arms[positions])
