"""Analyses written out by hand, to be put into words."""

import math
from dataclasses import replace

from raydesign.analysis.result import Analysis
from raydesign.core.guardrails import verdict_on
from raydesign.core.statements import Statement
from raydesign.findings.answer import PolicyValue
from raydesign.findings.outcomes import OutcomeEffects, PolicyHarm, ProxyTrust
from raydesign.inference.effects import Effect
from raydesign.inference.estimate import Best, Estimate
from raydesign.inference.policy_value import Value
from raydesign.inference.targeting import Targeting

SAFE, DOUBTFUL, HARMFUL, UNKNOWN = 0.0002, 0.005, 0.0104, math.nan
"""Effects on a guardrail whose margin is 0.005."""


def effect(estimate, se):
    return Effect(estimate, estimate - 2 * se, estimate + 2 * se, se=se, p=0.01)


def analysis(gains, action, **changes):
    """Of spend, with a standard error of 0.1. With no `action` the advice is the model's."""
    effects = {arm: effect(gain, 0.1) for arm, gain in gains.items()}
    everybody = {"none": Value(0, 0, 0)} | {arm: Value.of(e) for arm, e in effects.items()}
    top, first = max(gains, key=gains.get), next(iter(effects.values()))
    policy = PolicyValue(0.6, 0.4, 0.8, 0.55, 1000, 600, everybody, action or "none")
    policy = replace(policy, lead=Value(0.3, 0.1, 0.5), follow=action is None, action=action)
    found = Analysis(
        *(9000, 0, None if len(gains) > 1 else Estimate(first.estimate, first.low, first.high)),
        *("final", Statement("No outcome is missing."), (), effects),
        best=Best(top, gains[top], ()) if len(gains) > 1 else None,
        means={"none": 1.0} | {arm: 1 + gain for arm, gain in gains.items()},
        targeting=Targeting(auq=0.01, low=-0.1, high=0.1),
        policy=policy,
        binary=False,
        outcome="spend",
    )
    return replace(found, **changes)


def with_outcome(found, name, estimates, margin=None, base=0.0006, se=0.0005, **changes):
    effects = {arm: effect(e, se) for arm, e in zip(found.effects, estimates, strict=True)}
    means = {"none": base} | {arm: base + e.estimate for arm, e in effects.items()}
    own = replace(OutcomeEffects(effects, means, 9000, 0, True, "final", margin), **changes)
    found = replace(found, outcomes=found.outcomes | {name: own})
    if margin is None:
        return found
    verdicts = {arm: verdict_on(e.low, e.high, margin) for arm, e in effects.items()}
    barred = {arm: 1.0 for arm, verdict in verdicts.items() if verdict == "breached"}
    found = with_policy(found, spared=found.policy.spared | barred)
    return replace(found, guardrails=found.guardrails | {name: verdicts})


def guarded(gains, harms, action, **changes):
    return with_outcome(analysis(gains, action, **changes), "unsubscribed", harms, 0.005)


def with_policy(found, **changes):
    return replace(found, policy=replace(found.policy, **changes))


def sparing(found, shares, harm):
    each = effect(harm, 0.0005)
    overall = PolicyHarm(harm, each.low, each.high, verdict_on(each.low, each.high, 0.005))
    return with_policy(found, spared=shares, guardrails={"unsubscribed": overall})


def with_proxy(found, verdict="agrees", trust=0.8, correlation=0.17, name="visit"):
    found = with_outcome(found, name, [0.05] * len(found.effects), base=0.1, se=0.01)
    found = with_policy(found, rests_on_proxy=trust > 0)
    return replace(found, proxy=ProxyTrust(name, verdict, trust, correlation, 3000))
