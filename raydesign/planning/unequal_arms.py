"""The power of a difference in means in arms that costs make unequal, or in clusters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from raydesign.core.stopping import smallest_nonzero
from raydesign.core.types import Floats
from raydesign.inference.operating_characteristics import GroupSequential
from raydesign.inference.power import PlainTrial, alpha_for_each, t_test_power
from raydesign.inference.simultaneous import dunnett_alpha
from raydesign.planning.allocation import Allocation
from raydesign.planning.cluster_allocation import ClusterAllocation
from raydesign.planning.non_inferiority import events_at, normal_scores, wald_variance


def plain_trial(
    base: float,
    sds: Sequence[float] | None,
    effects: Sequence[float] | None,
    alpha: float,
    allocation: Allocation,
) -> PlainTrial:
    """`sds` are control's and the treated's, and only the proportions of `effects` count."""
    arms, pooled = allocation.arms, math.sqrt((sds[0] ** 2 + sds[-1] ** 2) / 2) if sds else None
    known = (base, pooled, arms, alpha_for_each(alpha, arms))
    if allocation.is_even:
        return PlainTrial(*known)
    if isinstance(allocation, ClusterAllocation):
        return ClusteredTrial(*known, allocation)
    smallest = smallest_nonzero(effects or ())
    times = np.array(effects) / smallest if smallest else np.ones(arms - 1)
    return UnequalTrial(
        *known, np.array([sds[0], sds[-1]]) if sds else None, times, alpha, allocation
    )


@dataclass(frozen=True)
class ClusteredTrial(PlainTrial):
    """A z test, since what its people are worth already allows for the t."""

    allocation: Allocation

    def power(self, size: float, effect: float) -> float:
        worth = self.allocation.worth(size)
        if self.sd is None:
            return super().power(worth, effect)
        shift = abs(effect) / self.sd * math.sqrt(worth / self.arms / 2)
        return float(ndtr(shift + ndtri(self.alpha / 2)))

    def size(self, effect: float, power: float) -> int:
        size = super().size(effect, power)
        # That was rounded up for equal arms of people, which may begin one cluster too many.
        enough = (n for n in range(size - self.arms + 1, size) if self.power(n, effect) >= power)
        return self.allocation.enrollable(next(enough, size))


@dataclass(frozen=True)
class UnequalTrial(PlainTrial):
    """Its power is that of the treatment whose effect is the hardest to find."""

    sds: Floats | None
    times: Floats
    """Each treatment's effect over the smallest."""
    family_alpha: float
    allocation: Allocation

    def power(self, size: float, effect: float) -> float:
        controls, *treated = np.maximum(self.allocation.effective(size), 2).tolist()
        alpha = dunnett_alpha(1 / (1 + controls / np.array(treated)), self.family_alpha)
        each = {(n, times) for n, times in zip(treated, self.times.tolist(), strict=True) if times}
        return min(self._power(np.array([controls, n]), times * effect, alpha) for n, times in each)

    def _power(self, sizes: Floats, effect: float, alpha: float) -> float:
        if self.sds is None:
            return _wald_power(sizes, (self.base + np.array([0, effect])).clip(0, 1), alpha)
        parts = self.sds**2 / sizes
        freedom = parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum()  # Welch's.
        return t_test_power(abs(effect) / math.sqrt(parts.sum()), float(freedom), alpha)


def _wald_power(sizes: Floats, rates: Floats, alpha: float) -> float:
    """Of the analysis's own interval, by the delta method. Its width follows the smaller arm's
    events, so the pooled z test would promise far too much for a rise in a rare outcome."""
    steps = np.diag(np.sqrt(rates * (1 - rates) / sizes))
    seen = np.vstack([rates, rates + steps, rates - steps]).clip(0, 1)
    variance, freedom = wald_variance(seen, sizes)
    critical = -stdtrit(np.minimum(freedom, sizes.sum() - 2), alpha / 2)
    ends = np.sign(rates[1] - rates[0]) * (seen[:, 1] - seen[:, 0]) - critical * np.sqrt(variance)
    # Power turns on the counts that are less favourable than expected.
    spread = np.linalg.norm(ends[0] - np.minimum(ends[1:3], ends[3:]))
    return float(ndtr(ends[0] / max(spread, 1e-300)))


def sequential_power(design: GroupSequential, sizes: Floats, rates: Floats, seed: int) -> float:
    """From drawn counts of events. An arm that has few by chance looks both poor and precise, so
    a small one is stopped for futility more often than a normal z would be."""
    bounds, looks = design.boundaries, np.arange(1, len(design.batches) + 1)[:, None]
    scores = np.cumsum(normal_scores(seed, 0, len(looks), 2), axis=0) / np.sqrt(looks[..., None])
    so_far = np.broadcast_to(sizes * looks[..., None] / len(looks), scores.shape)
    events = (events_at(scores[..., arm], so_far[..., arm], rates[arm]) for arm in (0, 1))
    seen = np.stack(list(events), axis=2) / so_far
    (variance, freedom), effect = wald_variance(seen, so_far), rates[1] - rates[0]
    t = np.sign(effect) * (seen[..., 1] - seen[..., 0]) / np.sqrt(variance)
    # Wallace's (1959) normal deviate for a t.
    z = np.sign(t) * np.sqrt(freedom * np.log1p(t**2 / freedom)) * (1 - 2 / (8 * freedom + 3))
    shown = z >= bounds.efficacy[:, None]
    below = (design.futility(design.drift) - design.means(design.drift))[:, None]
    futile = (z < below + abs(effect) / np.sqrt(variance)) & bool(design.rule.beta_spending)
    return float(np.mean(shown[(shown | futile).argmax(axis=0), np.arange(z.shape[1])]))
