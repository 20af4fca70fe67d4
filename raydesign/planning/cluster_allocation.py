"""What a number of people is worth if they are enrolled and randomised in whole clusters."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtrit

from raydesign.core.errors import RaydesignError
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.findings.sizes import Clusters
from raydesign.inference.clusters import LEAST_CORRELATION
from raydesign.planning.allocation import Allocation

LEAST_PER_ARM = 4
_PER_ARM = (LEAST_PER_ARM, 6, 8, 11, 16, 24, 40, 80, 200)
_PER_LOOK = {False: 10, True: 6}
"""Clusters in each arm: to test, and to select."""
_DRAWN_CLUSTERS, _LEAST_RUNS, _MOST_RUNS = 200_000, 100, 4000
_FAR = 50.0
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class FewClusters:
    """What the design effect leaves out: the analysis's t, whose degrees of freedom fall when a few
    large clusters carry the variance, and a budget that cuts a random order of them."""

    sizes: Floats
    icc: float
    arms: int
    alpha: float
    """Of each test."""
    power: float
    strata: int = 1

    def efficiency(self, clusters: float) -> float:
        """The share of the design effect's information that a budget of so many really gives."""
        place, last = clusters / self.arms, _PER_ARM[-1]
        if place >= last:
            return 1 - (1 - _efficiency(self, last)) * last / place
        above = max(int(np.searchsorted(_PER_ARM, place)), 1)
        ends = _PER_ARM[above - 1 : above + 1]
        return float(np.interp(math.log(place), np.log(ends), [_efficiency(self, e) for e in ends]))

    def variances(self, sizes: Floats) -> Floats:
        """Of clusters' totals."""
        return sizes * (1 + (sizes - 1) * self.icc)

    def _freedom_of(self, sizes: Floats, people: Floats, per_arm: int) -> Floats:
        """The most that the analysis allows such sizes: see `FixedEffects.freedom`. Each stratum
        takes one, unless it is too small to be used."""
        parts = sizes * (1 + (sizes - 1) * max(self.icc, LEAST_CORRELATION)) / people**2
        kept, clusters = np.maximum(1 - sizes / people, _ROUNDING), self.arms * per_arm
        kept *= 1 - (min(self.strata, clusters / 2) - 1) / (clusters - self.arms)
        squares = np.maximum(np.sum(parts**2 / kept, axis=(1, 2)), 1e-200)
        return np.asarray(parts.sum(axis=(1, 2)) ** 2 / squares)

    def studies(self, per_arm: int) -> tuple[Floats, Floats]:
        """The standard error and the interval's half width in simulated studies. Only the totals of
        control's and one treatment's clusters are drawn."""
        rng, width = stream(0, "few clusters", per_arm), self.arms * (2 * per_arm + 10)
        runs = int(np.clip(_DRAWN_CLUSTERS // per_arm // 2, _LEAST_RUNS, _MOST_RUNS))
        if len(self.sizes) <= width:  # A small population's largest comes once at most.
            each = np.tile(self.sizes, (runs, math.ceil(width / len(self.sizes)), 1))
            sizes = rng.permuted(each, axis=2).reshape(runs, -1)[:, :width]
        else:
            sizes = rng.choice(self.sizes, (runs, width))
        budget = self.arms * per_arm * self.sizes.mean() * (1 + _ROUNDING)
        sizes = sizes * (np.cumsum(sizes, axis=1) <= budget)
        sizes = sizes.reshape(runs, -1, self.arms)[..., :2]
        people = np.maximum(sizes.sum(axis=1, keepdims=True), 1)
        shares, variances = sizes / people, self.variances(sizes) / people**2
        errors = np.sqrt(variances) * rng.standard_normal(sizes.shape)
        residuals = errors - shares * errors.sum(axis=1, keepdims=True)
        parts = (residuals**2 / np.maximum(1 - shares, _ROUNDING)).reshape(runs, -1)
        counts, estimated = np.count_nonzero(sizes, axis=1), np.maximum(parts.sum(axis=1), 1e-100)
        seen = 2 * estimated**2 / np.maximum(np.sum(parts**2, axis=1), 1e-200)
        freedom = np.minimum(seen, counts.sum(axis=1) - 2)
        freedom = np.minimum(freedom, self._freedom_of(sizes, people, per_arm)).clip(1)
        margins = -stdtrit(freedom, self.alpha / 2) * np.sqrt(estimated)
        errors = np.sqrt(np.maximum(variances.sum(axis=(1, 2)), 1e-100))
        return errors, np.where(counts.min(axis=1) > 1, margins, np.inf)


@lru_cache(maxsize=64)
def _efficiency(few: FewClusters, per_arm: int) -> float:
    errors, margins = few.studies(per_arm)
    usual = math.sqrt(2 * few.variances(few.sizes).mean() / per_arm) / few.sizes.mean()
    usual *= ndtri(few.power) - ndtri(few.alpha / 2)

    def shortfall(times: float) -> float:
        return float(few.power - ndtr((times * usual - margins) / errors).mean())

    if shortfall(_FAR) > 0:
        return _FAR**-2
    # A budget seldom has room for the rare largest clusters, but no plan should count on that.
    return float(brentq(shortfall, 1, _FAR) ** -2) if shortfall(1) > 0 else 1.0


@dataclass(frozen=True, kw_only=True)
class ClusterAllocation(Allocation):
    """Sizes still count people. The arms are equal under every design."""

    clusters: Clusters
    few: FewClusters = field(repr=False)

    @cached_property
    def is_even(self) -> bool:
        return False

    @property
    def _step(self) -> float:
        """Equal clusters make equal arms. The number of unequal ones is left to chance."""
        return self.clusters.mean_size * (1 if self.clusters.size_sd else self.arms)

    @property
    def _least(self) -> int:
        """A study needs room in an arm for the population's largest cluster."""
        usual = math.ceil(LEAST_PER_ARM * self.arms * self.clusters.mean_size - _ROUNDING)
        return max(usual, self.arms * (self.clusters.largest or 0))

    def count(self, size: float) -> int:
        return round(size / self.clusters.mean_size)

    def enrollable(self, size: int) -> int:
        whole = math.ceil(self._step * math.ceil((size - 1 + _ROUNDING) / self._step) - _ROUNDING)
        most = self.population or 0
        return max(min(whole, most) if size <= most else whole, self._least)

    def size_of(self, budget: float | None, least: int) -> int | None:
        if budget is None:
            return None
        mean, most = self.clusters.mean_size, self.population
        if not self._least <= budget <= (most or math.inf):
            limit = f"from {self._least:,}, for an arm to hold {LEAST_PER_ARM} clusters"
            limit += " or the largest" if most else ""
            limit += f", to the population's {most:,}" if most else ""
            raise RaydesignError(f"`budget` is {budget:,}. It counts people, and must be {limit}.")
        is_whole = not self.clusters.size_sd and not mean % 1
        return int(budget - budget % mean if is_whole else budget)

    def effective(self, size: float) -> Floats:
        clusters = self.clusters
        size *= self.few.efficiency(size / clusters.mean_size) / clusters.design_effect
        return np.full(self.arms, size / self.arms / clusters.left_by_features)

    def bought(self, size: float, shares: Floats) -> Floats:
        return shares * (self.worth(size) / size)

    def batches(self, size: int, count: int, selecting: bool) -> list[int]:
        """Equal in clusters, with enough of them in each for a look."""
        clusters = max(self.count(size), 1)
        count = max(min(count, clusters // (_PER_LOOK[selecting] * self.arms)), 1)
        ends = np.ceil(size * np.round(np.linspace(0, clusters, count + 1)) / clusters - _ROUNDING)
        return list(np.diff(ends).astype(int).tolist())

    @property
    def guardrail_variances(self) -> dict[str, float]:
        clusters = self.clusters
        own = clusters.design_effect * clusters.left_by_features
        return {name: each / own for name, each in clusters.guardrail_design_effects.items()}
