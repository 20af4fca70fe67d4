"""The sizes at which a stopping rule is replayed: those that `plan` would give this trial."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from raydesign.analysis.further_outcomes import as_primary
from raydesign.core.errors import NotApplicableError, RaydesignError
from raydesign.core.rows import Rows
from raydesign.core.seeds import stream
from raydesign.core.stopping import StoppingRule
from raydesign.core.types import Floats, Ints
from raydesign.data.experiment import ExperimentData, sample_of_trial
from raydesign.designs.base import batches_between_looks
from raydesign.inference.arm_means import ArmMeans
from raydesign.inference.cluster_variance import ClusterVariances, robust_design_effect
from raydesign.inference.operating_characteristics import (
    GroupSequential,
    Selection,
    fixed_size,
    most_to_select,
)
from raydesign.inference.power import PlainTrial, alpha_for_each
from raydesign.simulation.replay import thinned
from raydesign.spec.stopping import BEST
from raydesign.spec.study import AnalysisSpec, StudySpec

_DRAWS = 16
_ANYTIME_Z = 3.0
"""About the half-width of an anytime-valid interval, in standard errors."""


@dataclass(frozen=True)
class _Guardrail:
    """As the past trial shows it, in units of its margin."""

    sd: float
    """It allows for values that are missing."""
    means: Floats
    name: str

    @staticmethod
    def of(data: ExperimentData, name: str, rng: np.random.Generator) -> "_Guardrail":
        own, margin = as_primary(data, AnalysisSpec(), name)[0], abs(data.spec.margins[name])
        try:
            found = ArmMeans.of(own.sample, own.problem, rng)
        except NotApplicableError as error:
            raise RaydesignError(
                f"The `guardrail` {name!r} has too few values in some arm to size a study by. Fill"
                " in that column, or leave the guardrail out."
            ) from error
        variance = found.variances.mean() * len(own.sample) / found.counts.sum()
        return _Guardrail(math.sqrt(variance) / margin, found.means / margin, name)

    def data_noise(self, counts: Ints, first: int, most: int, rng: np.random.Generator) -> float:
        """The same as the rule's, of the size at which its verdict becomes clear."""
        drawn = rng.normal(self.means, self.sd / np.sqrt(counts), (_DRAWS, len(counts)))
        gaps = drawn[:, 1:] - drawn[:, :1] - 1
        sizes = (2 * len(counts) * (_ANYTIME_Z * self.sd / gaps) ** 2).clip(first, most)
        return float(np.log(sizes.mean(axis=1)).std(ddof=1))


@dataclass(frozen=True)
class RuleSizes:
    spec: StudySpec
    rule: StoppingRule
    batches: int
    means: Floats
    counts: Ints
    sd: float
    """Of an outcome, after any regression adjustment, which the fixed design has too."""
    adjustment: float
    """The share of the variance that it leaves, times any design effect."""
    guardrails: tuple[_Guardrail, ...] = ()
    """Those that vary."""
    past_variances: Floats | None = None
    least: int = 0
    """Fewer people would make too few clusters."""

    @staticmethod
    def of(spec: StudySpec, batches: int, rows: Rows, means: Floats, counts: Ints) -> "RuleSizes":
        """`rows` are a sample of the trial whose arms have these `means` and `counts`."""
        rule, rng = spec.rule, stream(spec.seed, "sizes")
        assert rule is not None
        sample = sample_of_trial(replace(thinned(rows, rng), stratum=None, unit=None), None)
        data = ExperimentData.of_trial(sample, replace(spec, arm_costs=None))
        adjusted, plain = (
            ArmMeans.of(each, data.problem, rng).variances
            for each in (sample, replace(sample, features=sample.features[:, :0]))
        )
        left = min(float(adjusted.mean() / plain.mean()), 1.0)
        own = tuple(g for name in spec.margins if (g := _Guardrail.of(data, name, rng)).sd)
        sd = math.sqrt(plain.mean() * left)
        return RuleSizes(spec, rule, batches, means, counts, sd, left, own, adjusted)

    def in_clusters(self, rows: Rows, kept: float, least: int) -> "RuleSizes":
        """For a study that enrols them whole. `rows` are the share `kept` of each cluster."""
        sample, spec = sample_of_trial(replace(rows, stratum=None), None), self.spec
        assert sample.cluster is not None
        known = (sample.arm, sample.cluster, kept)
        factor = robust_design_effect(sample.outcome, *known)
        if sample.features.shape[1] and np.ptp(sample.outcome):
            rng = stream(spec.seed, "sizes")
            found = ClusterVariances(sample, spec.direction.is_binary, rng, kept)
            factor *= min(found.adjusted.value / found.plain.value, 1.0)
        further = dict(zip(spec.further, rows.outcomes[1:], strict=True))
        guardrails = tuple(
            replace(each, sd=each.sd * math.sqrt(robust_design_effect(further[each.name], *known)))
            for each in self.guardrails
        )
        sd = self.sd * math.sqrt(factor / self.adjustment)
        return replace(self, sd=sd, adjustment=factor, guardrails=guardrails, least=least)

    @property
    def variances(self) -> Floats:
        """Of each arm, up to a factor. A rate's is that under the effect that matters."""
        rule, base = self.rule, float(self.means[0])
        rates = np.append(base, np.full(rule.arms - 1, base + rule.sign * (rule.effect or 0)))
        if self.spec.direction.is_binary and not rule.is_learned and 0 < rates[1] < 1:
            return np.asarray(rates * (1 - rates))
        known = self.past_variances
        return known if known is not None and known.all() else np.ones(rule.arms)

    @property
    def needed(self) -> int | None:
        """By a fixed design with the same error rates, for the primary outcome alone. No formula
        gives it for a model's test."""
        if self.rule.is_learned:
            return None
        rate = float(self.means[0]) if self.spec.direction.is_binary else None
        sd = self.sd / math.sqrt(self.adjustment)
        return max(fixed_size(self.rule, rate, sd, self.adjustment), self.least)

    def _power(self, size: float, inflation: float = 1.0) -> float:
        """Of showing the effect, and that every guardrail holds if the arm does no harm. The tests
        are taken to be independent. A selection has its own guarantee, and so is left out."""
        rule = self.rule
        alpha = alpha_for_each(rule.alpha, rule.arms)
        each = [PlainTrial(0, g.sd, rule.arms, alpha).power(size, 1) for g in self.guardrails]
        if rule.test == BEST:
            return math.prod(each)
        critical, share = -ndtri(alpha / 2), size / inflation / (self.needed or size)
        return math.prod(each) * float(ndtr((critical + ndtri(rule.power)) * share**0.5 - critical))

    def _guarded(self, size: int, power: float, inflation: float = 1.0) -> int:
        """Raised as far as the guardrails need."""
        if not self.guardrails or self.rule.is_learned or self._power(size, inflation) >= power:
            return size
        most = 2 * size
        while self._power(most, inflation) < power:
            most *= 2
        return math.ceil(float(brentq(lambda n: self._power(n, inflation) - power, size, most)))

    def _design(self, size: int) -> GroupSequential:
        looks = batches_between_looks(size, self.batches, self.rule.arms, False)
        return GroupSequential(self.rule, (1.0,) * len(looks))

    @property
    def most(self) -> int | None:
        if (needed := self.needed) is None:
            return None
        needed = max(needed, 10 * self.rule.arms)
        if self.rule.test == BEST:
            return self._guarded(most_to_select(needed, self.rule.arms), self.rule.power)
        inflation = self._design(needed).inflation
        return self._guarded(math.ceil(needed * inflation), self.rule.power, inflation)

    def rival(self, most: int) -> int:
        """A budget that is larger than needed earns the rule no credit."""
        inflation = 1.0 if self.rule.test == BEST else self._design(most).inflation
        size = max(min(round(most / inflation), self.needed or most), 2 * self.rule.arms)
        if not self.guardrails or size >= most:
            return size
        return min(self._guarded(size, min(self._power(most, inflation), self.rule.power)), most)

    def data_noise(self, most: int) -> float:
        """The deviation of the log of the expected size, over the means that another trial of this
        size could have shown."""
        rule, rng, margin = self.rule, stream(self.spec.seed, "noise"), self.rule.effect or 0.0
        drawn = rng.normal(self.means, self.sd / np.sqrt(self.counts), (_DRAWS, rule.arms))
        if rule.test == BEST:
            batches = batches_between_looks(most, self.batches, rule.arms, True)
            known = (self.sd, margin, rule.alpha, batches)
            sizes = [Selection.simulated(means, *known).people for means in drawn]
        elif rule.is_learned:
            design, spread = self._design(most), math.sqrt(most / self.counts.sum())
            drifts = rng.normal(design.drift, spread, (_DRAWS, 1)).tolist()
            sizes = [design.expected(design.drift, each) for each in drifts]
        else:
            design, se = self._design(most), self.sd * math.sqrt(2 * rule.arms / most)
            drifts = (rule.sign * (drawn[:, 1:] - drawn[:, :1]) / se).tolist()
            sizes = [design.expected(margin / se, each) for each in drifts]
        waits = (
            g.data_noise(self.counts, most // self.batches, most, rng) for g in self.guardrails
        )
        return math.hypot(np.log(sizes).std(ddof=1), *waits)
