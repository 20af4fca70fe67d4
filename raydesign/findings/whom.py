"""Whom to treat, and what that earns: a study's findings that rest on a learner."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from raydesign.columns.terms import Question, Term, Trait, answers_to, traits_of
from raydesign.core.direction import Direction
from raydesign.core.sample import Sample
from raydesign.core.seeds import stream
from raydesign.core.types import Floats, Ints
from raydesign.findings.rule import Rule, most_telling, questions_about, rule_of
from raydesign.inference.contributions import Contributions
from raydesign.inference.crossfit import HeldOut
from raydesign.inference.earnings import Earnings, Value
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.looks import Confidence
from raydesign.inference.policy import best_arm, within_budget
from raydesign.inference.targeting import FIFTHS, Ranking, Targeting
from raydesign.inference.tree import Tree, fit_tree

_NOTHING = Value(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Policy(Value):
    """What following `treat` earns: per head, over treating nobody, and net of costs."""

    share_treated: float = math.nan
    population: int = 0
    total: float = math.nan
    """`value`, for the whole population."""
    everybody: dict[str, Value] = field(default_factory=dict, hash=False)
    """The value of giving everybody each arm."""
    best_arm: str = ""
    """The highest of those that the budget allows. It may be control."""
    lead: Value = Value()  # noqa: RUF009 (it is frozen)
    """Of `treat` over the best single arm."""
    follow: bool = False
    """The advice: follow `treat`, or else give everybody `best_arm`."""


@dataclass(frozen=True)
class Group:
    """A fifth of the population, by the uplift that models which had not seen them predicted."""

    fifth: int
    """1 is predicted to gain most."""
    n: int
    predicted: float
    estimate: float
    low: float
    high: float
    traits: tuple[Trait, ...]


@dataclass(frozen=True)
class People:
    """The population, or an even spread of it. Gains are by the model that saw every outcome."""

    features: Floats
    gains: Floats
    costs: Floats
    mean_costs: Floats
    """Of each treatment, in the whole population."""
    total: int


@dataclass(frozen=True)
class Whom:
    units: Contributions
    costs: Floats
    """Of `units`."""
    fit_and_predict: Callable[[Sample, Sample], Floats]
    people: People
    confidence: Confidence
    seed: int
    spend: float | None = None

    @cached_property
    def _held_out(self) -> HeldOut | None:
        return HeldOut.of(self.fit_and_predict, self.units, stream(self.seed, "folds"))

    @cached_property
    def ranking(self) -> Ranking | None:
        """None while there are too few outcomes, as `earnings` is."""
        rng = stream(self.seed, "ties")
        return Ranking(self._held_out, self.costs, rng) if self._held_out else None

    @cached_property
    def earnings(self) -> Earnings | None:
        return Earnings(self._held_out, self.costs, self.confidence) if self._held_out else None

    @cached_property
    def targeting(self) -> Targeting:
        return self.ranking.targeting(self.confidence) if self.ranking else Targeting()

    @cached_property
    def treat(self) -> Ints:
        """Of `people`."""
        if self.spend is None:
            return best_arm(self.people.gains, self.people.costs)
        return within_budget(self.people.gains, self.people.costs, self.spend)

    def policy(self, effects: Sequence[Estimate], labels: Sequence[str]) -> Policy:
        """`effects` are turned so that higher is better."""
        costs = [0.0, *self.people.mean_costs.tolist()]
        everybody = [_NOTHING, *map(Value.of, effects, costs[1:])]
        limit = math.inf if self.spend is None else self.spend
        affordable = [arm for arm, cost in enumerate(costs) if cost <= limit]
        value, lead = Value(), Value()
        if self.earnings:
            chosen = self.earnings.chosen(self.spend)
            value, lead = self.earnings.value(chosen), self.earnings.lead(chosen, affordable)
        # Where costs differ between people, or a budget binds, choosing can pay with equal effects.
        by_cost = len(affordable) < len(costs) or bool(np.ptp(self.people.costs, axis=0).any())
        shown = (self.targeting.helps and lead.value > 0) or (by_cost and lead.low > 0)
        best = max(affordable, key=lambda arm: everybody[arm].value)
        if not np.ptp(self.treat):
            # `treat` is then one arm for everybody, whose own effect is the better measure.
            value, lead, shown = everybody[self.treat[0]], Value(), False
        return Policy(
            **vars(value),
            share_treated=float(np.mean(self.treat > 0)),
            population=self.people.total,
            total=value.value * self.people.total,
            everybody=dict(zip(labels, everybody, strict=True)),
            best_arm=labels[best],
            lead=lead,
            follow=bool(shown),
        )

    def groups(self, terms: Sequence[Term], direction: Direction) -> tuple[Group, ...]:
        if not (ranking := self.ranking):
            return ()
        found = []
        for fifth in range(FIFTHS):
            (predicted, look), members = ranking.in_fifth(fifth), ranking.fifth == fifth
            effect = turned(self.confidence.among(FIFTHS).interval(look), direction)
            traits = traits_of(terms, self.units.seen.features, self.units.share, members)
            measured = (direction.effects(predicted), effect.estimate, effect.low, effect.high)
            found.append(Group(fifth + 1, int(members.sum()), *measured, traits))
        return tuple(found)

    def rule(self, terms: Sequence[Term], labels: Sequence[str]) -> Rule | None:
        """Valued as `treat` is: each unit by a tree that was made without its outcome."""
        if not self._held_out or not self.earnings:
            return None
        people, units = self.people, self.units
        questions, features = questions_about(terms, people.features), units.seen.features

        def fitted(
            rows: Floats, gains: Floats, costs: Floats, share: Floats
        ) -> tuple[Tree, list[Question]]:
            asked = most_telling(questions, rows, gains - costs)
            return fit_tree(answers_to(asked, rows), gains, costs, share, self.spend), asked

        even = np.full(len(people.gains), 1 / len(people.gains))
        tree, asked = fitted(people.features, people.gains, people.costs, even)
        value = _NOTHING
        if any(arm for _, arm in tree.leaves()):
            trees = (fitted(features, u, self.costs, units.share) for u in self._held_out.uplift)
            arms = [each.arms(answers_to(own, features)) for each, own in trees]
            value = self.earnings.value(np.array(arms))
        return rule_of(tree, asked, answers_to(asked, people.features), labels, value)
