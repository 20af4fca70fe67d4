"""From a size for the primary outcome alone to one at which the guardrails are shown too."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from raydesign.core.stopping import StoppingRule
from raydesign.findings.sizes import Alone, Size, Sizes
from raydesign.inference.operating_characteristics import fixed_drift
from raydesign.inference.power import PlainTrial
from raydesign.planning.allocation import Allocation
from raydesign.planning.non_inferiority import GuardrailTests, Joint, Paths, normal_scores
from raydesign.planning.search import rounded_up
from raydesign.planning.unequal_arms import plain_trial
from raydesign.spec.plan import PlanSpec
from raydesign.spec.stopping import BEST

PathsAt = Callable[[float, float], Paths]
"""For a size, and a multiple of the effect."""
_SURE = 1 - 1e-9
_NEGLIGIBLE = 2e-4
_LEAST_PER_ARM = 5
_VAST_EFFECT = 50.0
_STEP = 1.1


def least(power_at: Callable[[float], float], start: float, power: float) -> float:
    """From `start` up, to within a thousandth. With rare events power rises in steps."""
    low = high = start
    while power_at(high) < power * (1 - _NEGLIGIBLE):
        low, high = high, 3 * high
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if power_at(middle) < power else (low, middle)
    return high


@dataclass(frozen=True)
class JointPower:
    """For one design. `size` is that of a fixed study, with or without its guardrails."""

    found: Sizes
    spec: PlanSpec
    size: Size
    allocation: Allocation

    @property
    def shares_power(self) -> bool:
        """Whether the goal has a test, which must succeed together with the guardrails'."""
        return self.found.measure == "power" and self.found.leads_with != BEST

    @cached_property
    def rule(self) -> StoppingRule:
        rule = replace(self.spec, stop_early=True, effect=[self.primary.effect or 0]).rule
        assert rule is not None
        return rule

    @cached_property
    def usual_drift(self) -> float:
        """That which gives the goal's test the power by itself."""
        return fixed_drift(self.rule)

    @cached_property
    def tests(self) -> GuardrailTests:
        found, spec = self.found, self.spec
        sign = np.sign(self.size.effect or 0) * (found.leads_with == "effects")
        variances = self.size.design_effects or self.allocation.guardrail_variances
        known = (found.assumed.guardrails, variances, found.outcome, sign)
        unequal = not self.allocation.is_even
        return GuardrailTests(*known, len(found.arms), spec.alpha, spec.seed, unequal)

    @cached_property
    def plain(self) -> PlainTrial:
        assumed = self.found.assumed
        sds = [assumed.sd, assumed.treated_sd or assumed.sd] if assumed.sd else None
        return plain_trial(
            assumed.base_rate, sds, assumed.effects, self.spec.alpha, self.allocation
        )

    @cached_property
    def primary(self) -> Alone:
        size, power = self.size, self.spec.power
        if size.alone:
            return size.alone[self.found.outcome]
        if self.found.solved_for != "reached":
            return Alone(size.n, size.reached, size.effect)
        if not (self.found.leads_with == "effects" and size.n and size.effect and size.reached):
            return Alone(None, size.reached, size.effect)
        # A power that is all but 0 or 1 does not tell how many the design is worth.
        tells = self.plain.alpha < size.reached < _SURE and size.trials
        worth = self.plain.size(size.effect, size.reached) / size.n if tells else 1
        return Alone(round(self.plain.size(size.effect, power) / worth), size.reached, size.effect)

    def drift(self, n: float) -> float:
        """The mean z of the goal's test in a fixed study."""
        primary, usual, worth = self.primary, self.usual_drift, self.allocation.worth
        if self.found.solved_for != "reached" or (primary.n and (primary.reached or 0) >= _SURE):
            return usual * math.sqrt(worth(n) / worth(primary.n or 1))
        given = usual + ndtri(min(primary.reached or 0, _SURE)) - ndtri(self.spec.power)
        return max(float(given), 1e-3) * math.sqrt(worth(n) / worth(self.size.n or 1))

    def fixed(self, n: float, times: float = 1) -> Paths:
        if not self.shares_power:
            return self.untested(n)
        critical = self.usual_drift - float(ndtri(self.spec.power))
        return self.untested(n, critical - times * self.drift(n))

    def untested(self, n: float, least_z: float = -math.inf) -> Paths:
        scores = normal_scores(self.spec.seed, 0, 1, 2)
        return self.allocated(Paths.fixed(n, len(self.found.arms), scores, least_z))

    def allocated(self, paths: Paths) -> Paths:
        """From balanced arms to the design's."""
        if self.allocation.is_even:
            return paths
        n = sum(paths.batches)
        return paths.with_arms(self.allocation.smallest_pair(n) * self.allocation.arms / n)

    def alone(self, paths: Callable[[float], Paths], n: float | None) -> dict[str, Alone]:
        """Of each guardrail, with its power at `n`."""
        found = {}
        for name in self.found.assumed.guardrails:

            def power_at(size: float, name: str = name) -> float:
                return self.tests.after(paths(size), name).power

            needed = least(power_at, _LEAST_PER_ARM * len(self.found.arms), self.spec.power)
            found[name] = Alone(self._whole(needed), power_at(n) if n else None)
        return found

    def _whole(self, size: float) -> int:
        return self.allocation.enrollable(math.ceil(size) if self.spec.unit else rounded_up(size))

    def solved(self, paths: PathsAt, start: float) -> tuple[Size, float]:
        """With the multiple of the effect at which it holds. `start` is the least size."""
        size, power, unknown = self.size, self.spec.power, self.found.solved_for

        def at(n: float, times: float = 1) -> Joint:
            return self.tests.after(paths(n, times))

        n, times = float(size.n or start), 1.0
        if unknown == "n":
            n = least(lambda each: at(each).power, start, power)
        elif unknown == "effect" and self.shares_power:
            if at(n, _VAST_EFFECT).power < power:
                return replace(size, effect=None, effect_se=0, reached=None, enough=False), times
            times = least(lambda each: at(n, each).power, 1, power)
            # What the effect must make up for is uncertain, and all the more near the limit.
            error = at(n, times).se / _slope(lambda each: at(n, each).power, times)
            relative = size.effect_se / abs(size.effect or 1)
            effect = self._multiplied(times)
            se = abs(effect or 0) * math.hypot(relative, min(error, 1))
            return replace(size, effect=effect, effect_se=se, reached=at(n, times).power), times
        if n > start and unknown == "n":
            slope = _slope(lambda each: at(each).power, n)
            error = min(at(n).se / slope, _STEP - 1)
            share = _slope(lambda each: at(n, math.sqrt(each)).power, 1) / slope
            se = n * math.hypot(error, share * size.se / (size.n or 1))
            whole, total = self._whole(n), self.found.population or math.inf
            size = replace(size, n=int(min(whole, total) if n <= total else whole), se=se)
        elif unknown == "n":
            whole = self.allocation.enrollable(math.ceil(start))
            size = replace(size, n=whole, se=size.se * start / (size.n or start))
        joint = at(size.n or n)
        if not self.shares_power:
            return replace(size, guardrail_power=joint.power), times
        se = math.hypot(joint.se, size.reached_se * joint.power / max(size.reached or 0, 1e-9))
        return replace(size, reached=joint.power, reached_se=se), times

    def _multiplied(self, times: float) -> float | None:
        """A rate's variance moves with the effect."""
        effect, power, plain = self.primary.effect or 0, self.spec.power, self.plain
        if times == 1 or plain.sd or self.found.leads_with != "effects":
            return times * effect
        size = self.allocation.scaled(plain.size(effect, power), times**-2)
        size = max(round(size), 2 * plain.arms)
        return plain.smallest_effect(size, power, math.copysign(1, effect))


def _slope(power_at: Callable[[float], float], x: float) -> float:
    """In the logarithm of x."""
    return max(power_at(x * _STEP) - power_at(x / _STEP), 1e-9) / (2 * math.log(_STEP))
