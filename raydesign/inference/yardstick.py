"""What a goal scores a prediction against. It is never shown to a design or a learner."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from raydesign.core.types import Floats, Ints
from raydesign.inference.benchmark import Benchmark
from raydesign.inference.jackknife import Jackknife
from raydesign.inference.qini import Qini


@dataclass(frozen=True)
class Yardstick:
    """A test set, or a known truth. Higher outcomes are better."""

    benchmark: Benchmark
    effects: Floats
    """The true average effect of each treatment, as far as it is known."""
    cost: float
    cost_follows_ate: bool = False
    """Whether the cost is the data's own ATE, and so shares its luck."""

    @property
    def features(self) -> Floats:
        """Of the rows that uplift is predicted for."""
        return self.benchmark.features

    def value(self, treat: Ints) -> float:
        """The gain per head from giving each row this arm, over treating nobody, net of costs."""
        return self.benchmark.erupt(np.where(treat, np.inf, -np.inf), self.cost)

    def true_uplift(self) -> Floats:
        return self.benchmark.true_uplift()[:, None]

    def qini(self, uplift: Floats) -> Qini:
        """The last one is kept, since a score and its curve both ask for it."""
        if self._last.get("uplift") is not uplift:
            self._last.update(uplift=uplift, qini=self.benchmark.qini(uplift[:, 0]))
        return cast(Qini, self._last["qini"])

    @cached_property
    def _last(self) -> dict[str, object]:
        return {}

    @cached_property
    def jackknife(self) -> Jackknife:
        return Jackknife(self.benchmark)

    def without(self, group: int) -> tuple["Yardstick", Ints]:
        """Less one of the jackknife's groups, and the rows of `features` that are left."""
        units = self.benchmark.units
        assert units is not None
        kept = units.groups != group
        return replace(self, benchmark=self.benchmark.part(kept)), np.unique(units.slots[kept] // 2)
