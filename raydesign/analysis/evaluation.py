"""Whom to treat, and what that earns: a study's findings that rest on a learner."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from raydesign.columns.terms import Split, Term, Trait, answers_to, traits_of
from raydesign.core.direction import Direction
from raydesign.core.sample import Sample
from raydesign.core.seeds import stream
from raydesign.core.types import Floats, Ints
from raydesign.findings.rule import Rule, most_telling, questions_about, rule_of
from raydesign.inference.advice import OneArm, follows, predicts_a_lead
from raydesign.inference.crossfit import HeldOut
from raydesign.inference.doubly_robust import DoublyRobustScores
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.intervals import Confidence, InterimEstimate
from raydesign.inference.policy import at_random, best_arm, within_budget
from raydesign.inference.policy_value import PolicyValues, Value
from raydesign.inference.targeting import QUINTILES, Ranking, Targeting
from raydesign.inference.tree import Tree, fit_tree

_NOTHING = Value(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class PolicyValue(Value):
    """What following `treat` earns: per head, over treating nobody, and net of costs."""

    share_treated: float = math.nan
    population: int = 0
    total: float = math.nan
    """`value`, for the whole population."""
    everybody: dict[str, Value] = field(default_factory=dict, hash=False)
    """The value of giving everybody each arm, whatever the budget."""
    best_arm: str = ""
    """The highest of those that the budget allows. It may be control."""
    lead: Value = Value()  # noqa: RUF009 (it is frozen)
    """Of `treat` over the best one arm, given to as many as the budget allows. It is the evidence
    for following the model."""
    follow: bool = False
    """The advice: follow `treat`, or else give the arm `action`."""
    affordable: dict[str, float] = field(default_factory=dict, hash=False)
    """The share of people that the budget allows each arm for. Given to so many at random, an arm
    earns that share of its value in `everybody`."""
    action: str | None = None
    """The arm that earns most in that way, or None with `follow`. It is `best_arm` unless it is
    too dear for everybody."""


def advised(
    policy: PolicyValue, treat: Ints, costs: Floats, spend: float | None, seed: int
) -> Ints:
    """The arm that the advice gives each of the people who have this `treat` and these costs."""
    if policy.action is None:
        return treat
    action = np.full(len(treat), arm := list(policy.everybody).index(policy.action), dtype=np.int8)
    if arm and spend is not None:
        action[~at_random(costs[:, arm - 1], spend, stream(seed, "rationing"))] = 0
    return action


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
class ScoredPopulation:
    """The population, or an even spread of it. Gains are by the model that saw every outcome."""

    features: Floats
    gains: Floats
    costs: Floats
    mean_costs: Floats
    """Of each treatment, in the whole population."""
    total: int
    shrunk: bool = True
    """Whether the gains are shrunk by their evidence, as those of the learner `auto` are."""


@dataclass(frozen=True)
class PolicyEvaluation:
    units: DoublyRobustScores
    costs: Floats
    """Of `units`."""
    fit_and_predict: Callable[[Sample, Sample], Floats]
    people: ScoredPopulation
    confidence: Confidence
    seed: int
    spend: float | None = None

    @cached_property
    def _held_out(self) -> HeldOut | None:
        return HeldOut.of(self.fit_and_predict, self.units, stream(self.seed, "folds"))

    @cached_property
    def ranking(self) -> Ranking | None:
        """None while there are too few outcomes, as `policy_values` is."""
        rng = stream(self.seed, "ties")
        return Ranking(self._held_out, self.costs, rng) if self._held_out else None

    @cached_property
    def policy_values(self) -> PolicyValues | None:
        return PolicyValues(self._held_out, self.costs, self.confidence) if self._held_out else None

    @cached_property
    def targeting(self) -> Targeting:
        return self.ranking.targeting(self.confidence) if self.ranking else Targeting()

    @cached_property
    def treat(self) -> Ints:
        """Of `people`."""
        if self.spend is None:
            return best_arm(self.people.gains, self.people.costs)
        return within_budget(self.people.gains, self.people.costs, self.spend)

    def policy(self, effects: Sequence[Estimate], labels: Sequence[str]) -> PolicyValue:
        """`effects` are turned so that higher is better."""
        costs = self.people.mean_costs
        everybody = [_NOTHING, *map(Value.of, effects, costs.tolist())]
        rivals = OneArm.of(np.array([each.estimate for each in effects]), costs, self.spend)
        value, lead, follow = Value(), Value(), False
        if not np.ptp(self.treat):
            # `treat` is then one arm for everybody, whose own effect is the better measure.
            value = everybody[self.treat[0]]
        elif self.policy_values:
            chosen = self.policy_values.chosen(self.spend)
            value, lead = (
                self.policy_values.value(chosen),
                self.policy_values.lead(chosen, rivals.shares),
            )
            best = rivals.best
            follow = self._follows(
                self.policy_values.over(chosen, best, rivals.shares[best]), rivals
            )
        return PolicyValue(
            **vars(value),
            share_treated=float(np.mean(self.treat > 0)),
            population=self.people.total,
            total=value.value * self.people.total,
            everybody=dict(zip(labels, everybody, strict=True)),
            best_arm=labels[int(np.where(rivals.shares == 1, rivals.values, -np.inf).argmax())],
            lead=lead,
            follow=follow,
            affordable=dict(zip(labels, rivals.shares.tolist(), strict=True)),
            action=None if follow else labels[rivals.best],
        )

    def _follows(self, measured: InterimEstimate, rivals: OneArm) -> bool:
        if not self.people.shrunk:
            return follows(measured, None)
        net = self.people.gains - self.people.costs
        return follows(measured, predicts_a_lead(self.treat, net, rivals, self.units))

    def action(self, policy: PolicyValue) -> Ints:
        """Of `people`."""
        return advised(policy, self.treat, self.people.costs, self.spend, self.seed)

    def groups(self, terms: Sequence[Term], direction: Direction) -> tuple[Group, ...]:
        if not (ranking := self.ranking):
            return ()
        found = []
        for fifth in range(QUINTILES):
            (predicted, look), members = ranking.in_quintile(fifth), ranking.quintile == fifth
            effect = turned(self.confidence.among(QUINTILES).interval(look), direction)
            traits = traits_of(terms, self.units.seen.features, self.units.share, members)
            measured = (direction.effects(predicted), effect.estimate, effect.low, effect.high)
            found.append(Group(fifth + 1, int(members.sum()), *measured, traits))
        return tuple(found)

    def rule(self, terms: Sequence[Term], labels: Sequence[str]) -> Rule | None:
        """Valued as `treat` is: each unit by a tree that was made without its outcome."""
        if not self._held_out or not self.policy_values:
            return None
        people, units = self.people, self.units
        questions, features = questions_about(terms, people.features), units.seen.features

        def fitted(
            rows: Floats, gains: Floats, costs: Floats, share: Floats
        ) -> tuple[Tree, list[Split]]:
            asked = most_telling(questions, rows, gains - costs)
            return fit_tree(answers_to(asked, rows), gains, costs, share, self.spend), asked

        even = np.full(len(people.gains), 1 / len(people.gains))
        tree, asked = fitted(people.features, people.gains, people.costs, even)
        value = _NOTHING
        if any(arm for _, arm in tree.leaves()):
            trees = (fitted(features, u, self.costs, units.share) for u in self._held_out.uplift)
            arms = [each.arms(answers_to(own, features)) for each, own in trees]
            value = self.policy_values.value(np.array(arms))
        return rule_of(tree, asked, answers_to(asked, people.features), labels, value)
