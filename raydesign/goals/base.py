"""What a goal must say, and what it may."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from raydesign.core.arms import MOST_ARMS
from raydesign.core.types import Floats
from raydesign.goals.objective import Objective
from raydesign.inference.benchmark import GROUPS
from raydesign.inference.test_set import TestSet


@dataclass(frozen=True)
class Metric:
    """How a goal's score is named and read. Results keep it, so they open without the goal."""

    name: str
    title: str
    is_error: bool = False
    plain_learners: Sequence[str] = ("t", "risk", "linear")
    """What a statistician would use without raydesign. They run on the RCT by default."""
    chance: str = "predicting the average effect for everybody"
    chance_references: Sequence[str] = ()
    """What a method must beat to be ahead of `chance`. One that a trial lacks counts as 0."""
    lines: Mapping[str, str] = field(default_factory=dict)
    """The references to draw, with their legends."""
    of_average: bool = False
    uses_cost: bool = False
    on_a_test_set: str = ""
    """What a reader must know of this metric where the truth is not known."""


class Goal(Objective):
    """A question that an experiment can be designed for. Override `score`, and name the class as
    `module:Class` wherever a goal is asked for. `increments` is simulated unless overridden."""

    is_error: bool = False
    """Whether a lower score is better."""
    decides: bool = False
    """Whether the score turns on which side of something an uplift falls. `increments` then
    depends on the drawn means, so `auto` averages it over draws and `thompson` takes the
    informed prior. Without `increments`, a score that is a step function need not say so."""
    chooses_among: Literal["arms", "treatments"] | None = None
    """Set if the score depends on finding each unit's best: of all arms, net of costs, or of the
    treatments alone. With several treatments, `auto` then gives up on those that are poor."""
    leads_with: Literal["effects", "targeting", "policy", "groups"] = "effects"
    """The part of a study's analysis that answers this goal, and so comes first."""

    def score(self, uplift: Floats, test: TestSet) -> float:
        """`uplift` has a row for each of `test.features`, and a column for each treatment."""
        raise NotImplementedError

    def metric(self) -> Metric:
        name = type(self).__name__
        chance = f"{name}_of_ate"
        lines = {chance: "the ATE for everybody"}
        return Metric(name, name, self.is_error, chance_references=[chance], lines=lines)

    def changes(self, uplift: Floats, test: TestSet) -> Floats:
        """The jackknife: how the score moves without each group of the test set."""
        parts = map(test.without, range(GROUPS))
        scores = np.array([self.score(uplift[rows], part) for part, rows in parts])
        return np.asarray((self.score(uplift, test) - scores) * np.sqrt(1 - 1 / GROUPS))

    def references(self, test: TestSet) -> dict[str, float]:
        """What can be scored without an experiment."""
        return {f"{type(self).__name__}_of_ate": self.score(_average(test), test)}

    def chance_changes(self, test: TestSet) -> Floats | None:
        """The jackknife of the last of the metric's `chance_references`."""
        return self.changes(_average(test), test)

    def known_references(self, test: TestSet) -> dict[str, float]:
        """Those that need a known truth, which is the same in every trial."""
        return {}


def _average(test: TestSet) -> Floats:
    return np.tile(test.effects, (len(test.features), 1))


class GoalWithFixedChance(Goal):
    """Chance scores the same in every trial, so no trial needs to measure it."""

    most_arms = MOST_ARMS

    def references(self, test: TestSet) -> dict[str, float]:
        return {}

    def chance_changes(self, test: TestSet) -> None:
        return None
