"""How often a finished study's answer is right, on synthetic populations with a known truth."""

import argparse
import itertools

import numpy as np
from analysing import TERMS, repeated, summary, whom_of
from scipy.stats import rankdata
from worlds import EFFECTS, World

from raydesign.core.direction import Direction
from raydesign.core.seeds import stream
from raydesign.inference.aipw import AIPW
from raydesign.inference.effects import effects_and_means
from raydesign.inference.intervals import Confidence
from raydesign.inference.policy import best_treatment, own
from raydesign.inference.segments import segments_of

SEGMENT_ENDS = (-2.0, -0.8, 0.0, 0.5, 1.5)
"""On the feature that changes the first treatment's effect. The smallest holds 2% of people."""
WITH_A_RULE = 100
"""Trials. It takes as long as all the rest."""


def covers(found, truth):
    return found.low <= truth <= found.high


def measure(world, trial):
    (sample, _), confidence = world.study(trial), Confidence()
    evidence, direction = (
        AIPW(sample, world.problem, stream(trial, "ate")),
        Direction(world.outcome_type),
    )
    labels = [str(arm) for arm in range(world.arms)]
    effects, _ = effects_and_means(evidence, confidence, direction)
    whom = whom_of(world, sample, evidence, confidence, trial)
    policy, net = whom.policy(effects, labels), world.uplift - world.cost
    lifts = world.uplift.mean(axis=0) / world.means[:, 0].mean()
    found = {
        "helps": whom.targeting.helps,
        "follow": policy.follow,
        "policy": covers(policy, earned := own(net, whom.treat).mean()),
        "width": policy.high - policy.low,
        "error": policy.value - earned,
        "lift": all(e.lift_low <= x <= e.lift_high for e, x in zip(effects, lifts, strict=True)),
        **by_rank(world, whom, direction),
        **by_segment(world, whom, labels, direction),
    }
    if trial < WITH_A_RULE:
        rule = whom.rule(TERMS, labels)
        by_rule = own(net, as_written(rule, world.features)).mean()
        found |= {"rule": covers(rule, by_rule), "rule earns": by_rule, "model earns": earned}
    return found


def by_rank(world, whom, direction):
    """The truth is that of the ranking in the scores file, by the model that saw every outcome."""
    treatment = best_treatment(whom.people.gains - whom.people.costs)
    place = (rankdata(own(whom.people.gains, treatment), "ordinal") - 0.5) / len(treatment)
    auq = np.mean(place * own(world.uplift - world.uplift.mean(axis=0), treatment))
    effect, fifth = own(world.uplift, treatment), 5 - (5 * place).astype(int)
    held = [covers(g, effect[fifth == g.fifth].mean()) for g in whom.groups([], direction)]
    return {
        "auq": covers(whom.targeting, auq),
        "a group": np.mean(held),
        "top group": held[0],
        "all groups": all(held),
    }


def by_segment(world, whom, labels, direction):
    of_all, of_seen = (
        np.digitize(each[:, 1], SEGMENT_ENDS) for each in (world.features, whom.units.seen.features)
    )
    names = range(len(SEGMENT_ENDS) + 1)
    segments = segments_of(whom.units, of_seen, names, labels[1:], whom.confidence, direction)
    held = [
        np.isnan(effect.estimate) or covers(effect, truth)
        for each in segments
        for effect, truth in zip(
            each.effects.values(), world.uplift[of_all == each.name].mean(axis=0), strict=True
        )
    ]
    return {"all segments": all(held), "segments differ": any(s.differs for s in segments)}


def as_written(rule, features):
    """Follow its conditions, as a user would."""
    arms = np.zeros(len(features), dtype=int)
    for branch in rule.branches:
        met = [(features[:, int(c.column[1:])] <= c.value) == (c.test == "<=") for c in branch.when]
        arms[np.all([arms >= 0, *met], axis=0)] = branch.treat
    return arms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--effects", default=",".join(EFFECTS))
    parser.add_argument("--arms", default="2,3")
    parser.add_argument("--goal", default="erupt")
    given = parser.parse_args()
    for effect, arms, outcome_type in itertools.product(
        given.effects.split(","), map(int, given.arms.split(",")), ("binary", "continuous")
    ):
        rows = repeated(measure, World(effect, arms, outcome_type, given.goal), given.trials)
        print(effect, arms, outcome_type, summary(rows), flush=True)


if __name__ == "__main__":
    main()
