"""Whether simulated studies show guardrails to hold, when no treatment does any harm.

Only each arm's mean is drawn, from a normal score, so thousands of studies take milliseconds. A
yes/no outcome's score becomes a count of events, since with few of them the interval turns on each.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from raydesign.core.seeds import stream
from raydesign.core.types import Bools, Floats, Ints
from raydesign.findings.sizes import AssumedGuardrail
from raydesign.inference.intervals import InterimEstimate
from raydesign.inference.shrinkage import LIKE_ARMS, PRIOR_UNITS_PER_SKEWNESS
from raydesign.inference.simultaneous import dunnett_alpha

_DRAWS, _LEAST_RUNS, _MOST_RUNS = 40_000, 4_000, 10_000
_FEW_EVENTS = 10
_UNMET_TAIL = 10
"""A study seldom meets the values that make a high kurtosis. On lognormal spend, its power is as if
it had about so many more degrees of freedom than the kurtosis gives."""
_BOTH = np.ones(2)
"""It adds up a pair many times faster than `sum` does."""
_FREEDOMS = np.append(np.arange(1, 12, 0.25), np.geomspace(12, 1e5, 40))


@functools.lru_cache(maxsize=16)
def normal_scores(seed: int, outcome: int, looks: int, arms: int) -> Floats:
    """For each batch, run and arm. Every size meets the same ones, so power rises smoothly."""
    runs = min(max(_DRAWS // looks, _LEAST_RUNS), _MOST_RUNS)
    evenly = np.tile(ndtri((np.arange(runs) + 0.5) / runs)[:, None], (looks, 1, arms))
    scores = stream(seed, "scores", outcome).permuted(evenly, axis=1)
    # With two arms it is their difference that must be evenly spread.
    return scores @ np.array([[1, 1], [-1, 1]]) / math.sqrt(2) if arms == 2 else scores


@dataclass(frozen=True)
class Paths:
    """What the primary outcome made of each run. Pairs are of control and the arm that is advised,
    for each batch and run."""

    batches: tuple[float, ...]
    shares: Floats
    """Pairs, as if the run went on to the end of the budget."""
    scores: Floats
    """Pairs of the primary outcome's."""
    decided: Ints
    """The look at which its rule said stop."""
    waits: Bools
    """Whether that stop waits for the guardrails."""
    shown: Bools
    """Whether it showed what the goal asks."""
    power: float
    """The chance of that, without the simulation's error."""
    least_squares: bool = False
    """Whether a batch counts for its precision, as in `ArmMeans`, and not for its size."""
    shared: float = 0.5
    """The part of each effect's variance that comes from control."""

    @staticmethod
    def fixed(size: float, arms: int, scores: Floats, least: float = -math.inf) -> "Paths":
        """One balanced batch, which shows the effect if its z is `least` above its mean."""
        shown = (scores[0, :, 1] - scores[0, :, 0]) / math.sqrt(2) > least
        shares, first = np.full(scores.shape, 1 / arms), np.zeros(len(shown), np.int64)
        return Paths((size,), shares, scores, first, shown, shown, float(ndtr(-least)))

    def with_arms(self, times: Floats) -> "Paths":
        """With so many times the people in control and in the treatment. The scores are turned, so
        that the difference in means still has the score that decided each run."""
        control, treated = np.sqrt(times[::-1] / times.sum())
        turn = np.array(
            [[treated + control, control - treated], [treated - control, control + treated]]
        )
        scores = self.scores @ turn / math.sqrt(2)
        return replace(self, shares=self.shares * times, scores=scores, shared=round(control**2, 1))


@dataclass(frozen=True)
class Joint:
    power: float
    """Of showing what the goal asks and that every guardrail holds."""
    se: float
    people: float
    """Enrolled, on average."""


@dataclass(frozen=True)
class GuardrailTests:
    guardrails: Mapping[str, AssumedGuardrail]
    design_effects: Mapping[str, float]
    outcome: str
    sign: float
    """Of the primary outcome's effect, or 0 if the goal does not turn on its mean."""
    arms: int
    alpha: float
    seed: int
    unequal: bool = False
    """Whether costs of enrolment make the arms so."""

    def after(self, paths: Paths, only: str | None = None) -> Joint:
        """`only` leaves out the other guardrails."""
        batches = np.array(paths.batches)[:, None, None]
        counted, shares = batches * (paths.shares[..., 1:] > 0), np.maximum(paths.shares, 1e-9)
        if paths.least_squares:
            counted = counted / (1 / shares @ _BOTH)[..., None]
        spread = counted / np.sqrt(batches * shares)
        squares = np.cumsum(spread**2, axis=0)
        sizes = np.cumsum(counted, axis=0) ** 2 / squares
        looks, holds = len(batches), np.ones(sizes.shape[:2], bool)
        own = (normal_scores(self.seed, 1 + i, looks, 2) for i in range(len(self.guardrails)))
        independent = np.array([paths.scores, *own])
        for name, mix in zip(self.guardrails, self._mixing[1:], strict=True):
            if only in (None, name):
                scores = np.cumsum(spread * np.tensordot(mix, independent, 1), axis=0)
                holds &= self._holds(name, sizes, scores / np.sqrt(squares), paths)
        due = np.arange(looks)[:, None] >= paths.decided
        stops = due & (holds | ~paths.waits)
        ends = np.where(stops.any(axis=0), stops.argmax(axis=0), looks - 1)
        held = holds[ends, np.arange(len(ends))][paths.shown]
        share = float(held.mean()) if len(held) else 0.0
        se = math.sqrt(share * (1 - share) / max(len(held), 1))
        people = float(np.cumsum(paths.batches)[ends].mean())
        return Joint(paths.power * share, paths.power * se, people)

    @functools.cached_property
    def _mixing(self) -> Floats:
        """It gives independent scores their correlations, and leaves the primary outcome's."""
        names, lower = [self.outcome, *self.guardrails], np.zeros((len(self.guardrails) + 1,) * 2)
        for row, each in enumerate(self.guardrails.values(), 1):
            lower[row, :row] = [each.correlations.get(name, 0.0) for name in names[:row]]
        lower[:, 0] *= self.sign
        # Two outcomes may be one and the same.
        return np.linalg.cholesky(np.eye(len(names)) + 0.999 * (lower + lower.T))

    def _holds(self, name: str, sizes: Floats, scores: Floats, paths: Paths) -> Bools:
        """At each look, as `AIPW` would find it."""
        guardrail = _cautious(self.guardrails[name])
        sizes = sizes / self.design_effects.get(name, 1.0) / (1 - guardrail.explained)
        both, own = sizes @ _BOTH, 1 / sizes
        if guardrail.sd is not None:  # In units of it.
            means = scores * np.sqrt(own)
            variance: Floats = own @ _BOTH
            fourths = guardrail.kurtosis * (own * own * own) @ _BOTH
            freedom: Floats = 2 * variance**2 / fourths + _UNMET_TAIL
        else:
            means = events_at(scores, sizes, guardrail.rate or 0.0) / sizes
            variance, freedom = wald_variance(means, sizes, self.unequal)
        freedom = np.minimum(freedom, both - 2)
        # The intervals of `ArmMeans` take no credit for the control that treatments share.
        shared, batches = 0.0 if paths.least_squares else paths.shared, paths.batches
        critical = [
            np.interp(at_look, _FREEDOMS, self._critical(share, shared))
            for at_look, share in zip(freedom, np.cumsum(batches) / sum(batches), strict=True)
        ]
        harm = math.copysign(1, guardrail.margin) * (means[..., 1] - means[..., 0])
        limit = abs(guardrail.margin) / (guardrail.sd or 1)
        return np.asarray(harm + np.array(critical) * np.sqrt(variance) < limit)

    def _critical(self, share: float, shared: float) -> Floats:
        return _critical_values(round(share, 3), shared, self.arms, self.alpha)


@functools.lru_cache(maxsize=256)
def _critical_values(share: float, shared: float, arms: int, alpha: float) -> Floats:
    """For each of `_FREEDOMS`, with this share of the budget enrolled. The last look is final."""
    looks = [InterimEstimate(max(round(1000 * share), 1), 0.0, 1.0, f) for f in _FREEDOMS.tolist()]
    if share < 1:
        found = [look.anytime_interval(1000, alpha / (arms - 1)).high for look in looks]
        return np.minimum(found, 1e9)
    alpha = dunnett_alpha(np.full(arms - 1, shared), alpha)
    return np.array([look.interval(alpha).high for look in looks])


def _cautious(guardrail: AssumedGuardrail) -> AssumedGuardrail:
    """A measured variance is raised by one standard error, so that chance seldom shrinks a size."""
    more, rate = 1 + guardrail.variance_error, guardrail.rate
    if rate is None:
        return replace(guardrail, sd=math.sqrt(more) * (guardrail.sd or 0))
    rarer = min(more * min(rate, 1 - rate), 0.5)
    return replace(guardrail, rate=rarer if rate <= 0.5 else 1 - rarer)


def wald_variance(rates: Floats, sizes: Floats, moderated: bool = True) -> tuple[Floats, Floats]:
    """Of the difference in each pair, with its degrees of freedom, as `AIPW` finds them from such
    counts: see `unseen_event` and `unseen_variance`. Only unlike arms are `moderated`."""
    each, own, both = rates * (1 - rates), 1 / sizes, sizes @ _BOTH
    extra, unseen = own @ _BOTH / both, np.zeros(())
    if moderated:
        smaller = np.minimum(sizes[..., 0], sizes[..., 1])
        unlike = np.maximum(1 - LIKE_ARMS * smaller / (both - smaller), 0)
        pooled, cubes = (sizes * part @ _BOTH / both for part in (each, each * (1 - 2 * rates)))
        prior = PRIOR_UNITS_PER_SKEWNESS * cubes**2 / np.maximum(pooled, 1e-100) ** 3
        lacking = np.maximum(pooled * (own @ _BOTH) - each * own @ _BOTH, 0)
        extra = np.maximum(extra, unlike / smaller**2)
        unseen = lacking * unlike * prior / (prior + smaller)
    variance = each * own @ _BOTH + extra
    fourths = each * (1 - 3 * each) * own * own * own @ _BOTH + extra**2
    return variance + unseen, 2 * variance**2 / fourths


def events_at(scores: Floats, sizes: Floats, rate: float) -> Floats:
    """The binomial's quantiles: exact for few events, and else by Cornish and Fisher."""
    if rate > 0.5:
        return np.asarray(sizes - events_at(-scores, sizes, 1 - rate))
    mean = sizes * rate
    skew = (1 - 2 * rate) * (scores**2 - 1) / 6
    found = np.round(mean + scores * np.sqrt(mean * (1 - rate)) + skew)
    few = mean < _FEW_EVENTS
    trials, left = sizes[few], ndtr(scores[few])
    chance, count = np.exp(trials * math.log1p(-rate)), np.zeros(len(trials))
    for events in range(4 * _FEW_EVENTS):
        if not (more := (left := left - chance) > 0).any():
            break
        count += more
        chance = chance * np.maximum(trials - events, 0) * (rate / (1 - rate) / (events + 1))
    found[few] = count
    return np.asarray(np.clip(found, 0, sizes))
