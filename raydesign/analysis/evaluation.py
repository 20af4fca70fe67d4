"""Whom to treat, and what that earns: the findings that rest on a learner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raydesign.columns.terms import Split, Term, answers_to, traits_of
from raydesign.core.direction import Direction
from raydesign.core.row_blocks import by_rows
from raydesign.core.sample import Sample
from raydesign.core.types import Bools, Floats, Ints
from raydesign.findings.answer import Group, PolicyValue
from raydesign.findings.rule import Rule, most_telling, questions_about, rule_of
from raydesign.inference.advice import OneArm, follows, predicts_a_lead
from raydesign.inference.crossfit import HeldOut
from raydesign.inference.doubly_robust import DoublyRobustScores
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.intervals import Confidence, InterimEstimate
from raydesign.inference.policy import best_arm, within_budget
from raydesign.inference.policy_value import PolicyValues, Value
from raydesign.inference.stagewise import z_of
from raydesign.inference.targeting import QUINTILES, Ranking, Targeting
from raydesign.inference.tree import Tree, fit_tree

_NOTHING = Value(0.0, 0.0, 0.0)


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
    score_population: Callable[[], ScoredPopulation]
    confidence: Confidence
    streams: Callable[[str], np.random.Generator]
    spend: float | None = None

    @cached_property
    def people(self) -> ScoredPopulation:
        return self.score_population()

    @cached_property
    def held_out(self) -> HeldOut | None:
        return HeldOut.of(self.fit_and_predict, self.units, self.streams("folds"))

    @cached_property
    def ranking(self) -> Ranking | None:
        """None while there are too few outcomes, as `policy_values` is."""
        rng = self.streams("ties")
        return Ranking(self.held_out, self.costs, rng) if self.held_out else None

    @cached_property
    def policy_values(self) -> PolicyValues | None:
        return PolicyValues(self.held_out, self.costs, self.confidence) if self.held_out else None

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

    def lead_z(self) -> float:
        """The least of the policy's leads over each one arm, as a normal deviate. It is 0 for a
        policy that is itself one arm for everybody."""
        if not (values := self.policy_values) or not np.ptp(self.treat):
            return 0.0
        chosen, arms = values.chosen(None), range(self.costs.shape[1] + 1)
        leads = [values.over(chosen, arm, 1.0) for arm in arms]
        return min(z_of(each) if each.variance else 0.0 for each in leads)

    def _follows(self, measured: InterimEstimate, rivals: OneArm) -> bool:
        return follows(measured, self.predicts_a_lead(rivals) if self.people.shrunk else None)

    def predicts_a_lead(self, rivals: OneArm) -> bool:
        net = self.people.gains - self.people.costs
        return predicts_a_lead(self.treat, net, rivals, self.units)

    def groups(self, terms: Sequence[Term], direction: Direction) -> tuple[Group, ...]:
        if not (ranking := self.ranking):
            return ()
        found = []
        for quintile in range(QUINTILES):
            (predicted, look), members = ranking.in_quintile(quintile), ranking.quintile == quintile
            effect = turned(self.confidence.among(QUINTILES).interval(look), direction)
            traits = traits_of(terms, self.units.seen.features, self.units.share, members)
            measured = (direction.effects(predicted), effect.estimate, effect.low, effect.high)
            found.append(Group(quintile + 1, int(members.sum()), *measured, traits))
        return tuple(found)

    def rule(self, terms: Sequence[Term], labels: Sequence[str]) -> Rule | None:
        """Valued as `treat` is: each unit by a tree that was made without its outcome."""
        if not self.held_out or not self.policy_values:
            return None
        people, units = self.people, self.units
        questions, features = questions_about(terms, people.features), units.seen.features

        def fitted(
            rows: Floats, gains: Floats, costs: Floats, share: Floats
        ) -> tuple[Tree, list[Split]]:
            asked = most_telling(questions, rows, gains - costs)
            return fit_tree(_answers(asked, rows), gains, costs, share, self.spend), asked

        even = np.full(len(people.gains), 1 / len(people.gains))
        tree, asked = fitted(people.features, people.gains, people.costs, even)
        value = _NOTHING
        if any(arm for _, arm in tree.leaves()):
            trees = (fitted(features, u, self.costs, units.share) for u in self.held_out.uplift)
            arms = [each.arms(answers_to(own, features)) for each, own in trees]
            value = self.policy_values.value(np.array(arms))
        return rule_of(tree, asked, _answers(asked, people.features), labels, value)


def _answers(questions: Sequence[Split], features: Floats) -> Bools:
    """A large population's features are only ever read a block at a time."""
    return by_rows(lambda rows: answers_to(questions, features[rows]), *features.shape)
