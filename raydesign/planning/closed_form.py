"""Sizes that need no simulation of the population: without features, and for the goal "best"."""

import math
from dataclasses import dataclass, replace

import numpy as np

from raydesign.core.errors import RaydesignError
from raydesign.core.stopping import smallest_nonzero
from raydesign.designs.base import batches_between_looks, growing_batches
from raydesign.findings.sizes import Assumed, Curve, Expected, Size, Sizes
from raydesign.inference.operating_characteristics import Selection, most_to_select
from raydesign.inference.power import PlainTrial, alpha_for_each
from raydesign.inference.selection import bechhofer_constant, bechhofer_size, chance_of_selecting
from raydesign.spec.plan import PlanSpec
from raydesign.spec.stopping import BEST

_LEAST_PER_ARM = 5


@dataclass(frozen=True)
class ClosedForm:
    """`spec` has a base rate, and an effect or a budget."""

    spec: PlanSpec
    population: int | None

    @property
    def _arms(self) -> int:
        return len(self.spec.labels)

    @property
    def _unknown(self) -> str:
        return "n" if self.spec.budget is None else "reached" if self.spec.effect else "effect"

    @property
    def _effect(self) -> float:
        """The smallest, turned so that higher is better, or 0 if none was given."""
        return self.spec.direction.effects(smallest_nonzero(self.spec.effects or ()))

    @property
    def _plain(self) -> PlainTrial:
        spec, sd = self.spec, self.spec.control_sd
        pooled = sd and math.sqrt((sd**2 + (spec.treated_sd or sd) ** 2) / 2)
        base = spec.direction.outcomes(spec.base_rate or 0.0)
        return PlainTrial(base, pooled, self._arms, alpha_for_each(spec.alpha, self._arms))

    def sizes(self) -> Sizes:
        spec, selecting = self.spec, self.spec.goal == BEST
        least, most = _LEAST_PER_ARM * self._arms, self.population or math.inf
        if spec.budget is not None and not least <= spec.budget <= most:
            limit = f" to the population's {most:,}" if self.population else ""
            raise RaydesignError(f"`budget` is {spec.budget:,}, and must be from {least}{limit}.")
        rct, auto = self._selecting() if selecting else self._testing()
        design = "auto" if selecting else "rct"
        assumed = Assumed("nothing", spec.base_rate or 0.0, spec.control_sd, spec.effects)
        found = Sizes(
            rct,
            auto,
            spec.goal,
            BEST if selecting else "effects",
            self._unknown,
            "power",
            spec.level if selecting else spec.power,
            spec.level,
            spec.labels,
            self.population,
            replace(assumed, treated_sd=spec.treated_sd),
            {"nothing": {"rct": rct, "auto": auto}},
            design=design if (auto if selecting else rct).enough else None,
            counts_on_features=False,
        )
        if self._unknown == "n" and found.design is None:
            whole = replace(self, spec=replace(spec, budget=self.population))
            reached = getattr(whole.sizes(), design)
            effect = getattr(replace(whole, spec=replace(whole.spec, effect=None)).sizes(), design)
            found = replace(found, at_most=replace(reached, effect=effect.effect))
        if selecting or rct.n is None or rct.effect is None:
            return found
        by_size, by_effect = self._curves(rct.n, spec.direction.effects(rct.effect))
        return replace(found, by_size={"rct": by_size}, by_effect={"rct": by_effect})

    def _placed(self, size: Size, batches: list[int]) -> Size:
        enough = size.n is not None and size.n <= (self.population or math.inf)
        return replace(size, enough=True, batches=tuple(batches)) if enough else size

    def _testing(self) -> tuple[Size, Size]:
        """Without features, `auto` has nobody to choose between, and is given the same size."""
        spec, plain = self.spec, self._plain
        size = spec.people or plain.size(self._effect, spec.power)
        if not (effect := self._effect or plain.smallest_effect(size, spec.power, 1)):
            return Size(size), Size(size)
        found = Size(size, effect=spec.direction.effects(effect), reached=plain.power(size, effect))
        batches = growing_batches(size, spec.batches, self._arms)
        return self._placed(found, [size]), self._placed(found, batches)

    def _curves(self, size: int, effect: float) -> tuple[Curve, Curve]:
        plain, shown = self._plain, self.spec.direction.effects
        sizes = np.linspace(max(size / 10, 3 * self._arms), 2.5 * size, 40).tolist()
        effects = (effect * each for each in np.geomspace(0.4, 2.5, 25).tolist())
        possible = (each for each in effects if plain.sd or 0 < plain.base + each < 1)
        return (
            tuple((n, plain.power(n, effect)) for n in sizes),
            tuple((shown(each), plain.size(each, self.spec.power)) for each in possible),
        )

    def _sd(self, margin: float) -> float:
        plain = self._plain
        rate = min(plain.base + margin / 2, (1 + plain.base) / 2)
        return plain.sd or math.sqrt(rate * (1 - rate))

    def batches_to_select(self, most: int) -> list[int]:
        return batches_between_looks(most, self.spec.batches_for(BEST), self._arms, True)

    def selection(
        self, margin: float, times: float, batches: list[int], unclear_until: float = 0
    ) -> Selection:
        """If one arm leads the others by so many times the margin."""
        means, spec = times * margin * np.eye(self._arms)[-1], self.spec
        known = (self._sd(margin), margin, spec.alpha, batches, spec.seed, unclear_until)
        return Selection.simulated(means, *known)

    def _selecting(self) -> tuple[Size, Size]:
        """`rct` is Bechhofer's balanced trial, and `auto` follows the rule."""
        spec, arms, budget = self.spec, self._arms, self.spec.people
        margin = abs(self._effect) or self._margin_for(budget)
        sd = self._sd(margin)
        fixed = bechhofer_size(arms, sd, margin, spec.level)
        fixed = budget if budget and spec.effect else fixed
        most = budget or most_to_select(fixed, arms)
        batches = self.batches_to_select(most)
        none, planned, double = (self.selection(margin, times, batches) for times in (0, 1, 2))
        expected = Expected(*(round(each.people) for each in (none, planned, double)))
        se = math.sqrt(max(planned.right * (1 - planned.right), 1 / planned.runs) / planned.runs)
        reached = chance_of_selecting(arms, margin / sd * math.sqrt(fixed / arms))
        rct = Size(fixed, effect=margin, reached=reached, expected=Expected(fixed, fixed, fixed))
        auto = Size(most, 0.0, margin, 0.0, planned.right, se, trials=planned.runs)
        auto = replace(auto, expected=expected, fixed=fixed)
        return self._placed(replace(rct, fixed=fixed), [fixed]), self._placed(auto, batches)

    def _margin_for(self, budget: int) -> float:
        arms, lead = self._arms, bechhofer_constant(self._arms, self.spec.level)
        each = budget * budget / most_to_select(budget, arms) / arms
        margin = 0.0
        for _ in range(5):  # A rate's deviation depends a little on the margin.
            margin = max(lead, 0.01) * self._sd(margin) / math.sqrt(each)
        return float(f"{margin:.3g}")
