"""The sizes at which a stopping rule is replayed: those that `plan` would give this trial."""

import math
from dataclasses import dataclass, replace

import numpy as np

from raydesign.core.rows import Rows
from raydesign.core.seeds import stream
from raydesign.core.stopping import StoppingRule
from raydesign.core.types import Floats, Ints
from raydesign.data.experiment import ExperimentData, sample_of_trial
from raydesign.designs.base import batches_between_looks
from raydesign.inference.arm_means import ArmMeans
from raydesign.inference.operating_characteristics import GroupSequential, Selection, most_to_select
from raydesign.inference.power import PlainTrial, alpha_for_each
from raydesign.inference.selection import bechhofer_size
from raydesign.simulation.replay import thinned
from raydesign.spec.stopping import BEST
from raydesign.spec.study import StudySpec

_DRAWS = 16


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
    """The share of the variance that it leaves."""

    @staticmethod
    def of(spec: StudySpec, batches: int, rows: Rows, means: Floats, counts: Ints) -> "RuleSizes":
        """`rows` are a sample of the trial whose arms have these `means` and `counts`."""
        rule, rng = spec.rule, stream(spec.seed, "sizes")
        assert rule is not None
        sample = sample_of_trial(replace(thinned(rows, rng), stratum=None), None)
        problem = ExperimentData.of_trial(sample, replace(spec, arm_costs=None)).problem
        adjusted, plain = (
            float(ArmMeans.of(each, problem, rng).variances.mean())
            for each in (sample, replace(sample, features=sample.features[:, :0]))
        )
        left = min(adjusted / plain, 1.0)
        return RuleSizes(spec, rule, batches, means, counts, math.sqrt(plain * left), left)

    @property
    def needed(self) -> int | None:
        """By a fixed design with the same error rates. No formula gives it for a model's test."""
        rule, margin = self.rule, self.rule.effect or 0.0
        if rule.test == BEST:
            return bechhofer_size(rule.arms, self.sd, margin, 1 - rule.alpha)
        if rule.is_learned:
            return None
        base, effect = float(self.means[0]), rule.sign * margin
        is_rate = self.spec.direction.is_binary and 0 < base + effect < 1
        alpha = alpha_for_each(rule.alpha, rule.arms)
        plain = PlainTrial(base, None if is_rate else self.sd, rule.arms, alpha)
        return math.ceil(plain.size(effect, rule.power) * (self.adjustment if is_rate else 1))

    def _design(self, size: int) -> GroupSequential:
        looks = batches_between_looks(size, self.batches, self.rule.arms, False)
        return GroupSequential(self.rule, (1.0,) * len(looks))

    @property
    def most(self) -> int | None:
        if (needed := self.needed) is None:
            return None
        needed = max(needed, 10 * self.rule.arms)
        if self.rule.test == BEST:
            return most_to_select(needed, self.rule.arms)
        return math.ceil(needed * self._design(needed).inflation)

    def rival(self, most: int) -> int:
        """A budget that is larger than needed earns the rule no credit."""
        same_power = most if self.rule.test == BEST else round(most / self._design(most).inflation)
        return max(min(same_power, self.needed or most), 2 * self.rule.arms)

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
        return float(np.log(sizes).std(ddof=1))
