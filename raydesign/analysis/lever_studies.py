"""What a study takes under some of the levers, by integration or with normal means."""

import functools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raydesign.analysis.lever_figures import NO_RULE, Expectation, Z
from raydesign.core.seeds import stream
from raydesign.core.stopping import StoppingRule
from raydesign.core.types import Floats
from raydesign.designs.base import batches_between_looks
from raydesign.inference.operating_characteristics import (
    GroupSequential,
    Selection,
    fixed_size,
    most_to_select,
)
from raydesign.inference.selection import posterior

_DRAWS, _T = 8, 2.36
"""Of the means, and the critical value for so few."""
_PAIRS = 30_000


@functools.lru_cache(maxsize=8)
def _design(rule: StoppingRule, looks: int) -> GroupSequential:
    return GroupSequential(rule, (1.0,) * looks)


@dataclass(frozen=True)
class Studies:
    """Of one question. `variance` is the estimate's, as a share of a difference in means'."""

    rule: StoppingRule
    batches: int
    base: float | None
    """Control's rate, if the outcome is yes or no."""
    sd: float
    means: Floats
    errors: Floats
    """Of the means, which are turned so that higher is better. They are 0 if those are assumed."""
    seed: int
    design_effect: float = 1.0
    """If whole clusters are enrolled."""

    @cached_property
    def fixed(self) -> int:
        return fixed_size(self.rule, self.base, self.sd, self.design_effect)

    def design(self, variance: float) -> GroupSequential:
        looks = batches_between_looks(math.ceil(self.fixed * variance), self.batches, 2, False)
        return _design(replace(self.rule, effect=1.0, sign=1), len(looks))

    def stopping(self, variance: float = 1.0) -> Expectation:
        """With two arms."""
        design, unit = self.design(variance), self.rule.sign * (self.rule.effect or 0)
        if len(design.batches) == 1:
            return NO_RULE
        effects = np.diff(self.means) + np.linspace(-Z, Z, 9) * np.linalg.norm(self.errors)
        drifts = (design.drift * effects / unit).clip(-40, 40)
        shares = [design.inflation * design.expected(design.drift, [each]) for each in drifts]
        return Expectation(shares[4], min(shares), max(shares), design.inflation)

    def selecting(self, variance: float = 1.0, drops: bool = True) -> Expectation:
        """The means that a trial shows lie further apart than the true ones, which would flatter
        the rule. So it is run on draws from their posterior."""
        arms, margin = self.rule.arms, self.rule.effect or 0
        sd = self.sd * math.sqrt(variance * self.design_effect)
        means, variances = self.means, self.errors**2
        if variances.all():
            means, variances = posterior(means, variances)
        noise = stream(self.seed, "means").standard_normal((_DRAWS // 2, arms))
        fixed = fixed_size(self.rule, None, sd)
        most = most_to_select(max(fixed, 10 * arms), arms)
        batches = batches_between_looks(most, self.batches, arms, True)
        drawn = [*(means + np.vstack([noise, -noise]) * np.sqrt(variances)), np.zeros(arms)]
        known = (sd, margin, self.rule.alpha, batches)
        *runs, all_equal = (
            Selection.simulated(each, *known, self.seed + number, drops=drops, pairs=_PAIRS)
            for number, each in enumerate(drawn)
        )
        shares = np.array([each.people for each in runs]) / fixed
        mean, spread = float(shares.mean()), math.exp(_T * np.log(shares).std(ddof=1))
        # No means take longer to choose among than equal ones.
        high = max(min(mean * spread, all_equal.people / fixed), shares.max())
        by_arm = np.sum([np.array(batches) @ each.shares.mean(axis=1) for each in runs], axis=0)
        return Expectation(mean, mean / spread, high, most / fixed, by_arm / by_arm.sum())
