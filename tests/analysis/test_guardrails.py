import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

import raydesign
from raydesign.core.guardrails import verdict_on
from tests.analysis.trials import ROLES, by_rule

MARGIN = {"quit": 0.02}


def mailing(harm, size=4000, arms=2, seed=0):
    """Every treatment helps everybody, the first most. `harm` is the first's rise in quitting."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(18, 80, size), "new": rng.integers(2, size=size)})
    frame["arm"] = rng.integers(arms, size=size)
    frame["y"] = rng.normal((frame.arm > 0) * 0.5 + (frame.arm == 1) * 0.5)
    frame["quit"] = 1 * (rng.random(size) < 0.01 + (frame.arm == 1) * harm(frame))
    return frame


def analysed(frame, folder, **options):
    found = raydesign.analyze(
        frame, **ROLES, scores=folder / "s.csv", **({"guardrail": MARGIN} | options)
    )
    return found, pd.read_csv(folder / "s.csv")


@pytest.mark.parametrize(
    ("low", "high", "margin", "verdict"),
    [
        (-3, 0.9, 1, "holds"),
        (0.5, 1.5, 1, "unclear"),
        (1.1, 2, 1, "breached"),
        (1.1, 2, -1, "holds"),
        (-2, -1.1, -1, "breached"),
        (-1.5, 0, -1, "unclear"),
        (np.nan, np.nan, 1, "unclear"),
    ],
)
def test_a_verdict_compares_the_interval_with_the_margin(low, high, margin, verdict):
    assert verdict_on(low, high, margin) == verdict


def test_further_intervals_are_welchs_and_secondary_ones_share_their_error():
    frame, rng = mailing(lambda _: 0), np.random.default_rng(1)
    frame[["a", "b", "c"]] = rng.normal(0.06 * frame[["arm"]], size=(len(frame), 3))
    found = raydesign.analyze(
        frame, **ROLES, no_features=True, guardrail={"c": -0.1}, secondary=["a", "b"]
    )
    for name, family in (("a", 2), ("c", 1)):
        welch = ttest_ind(*(frame[name][frame.arm == arm] for arm in (1, 0)), equal_var=False)
        (effect,) = found.outcomes[name].effects.values()
        interval = welch.confidence_interval(1 - 0.05 / family)
        assert (effect.low, effect.high) == pytest.approx(interval, abs=2e-4)
        assert effect.p == pytest.approx(min(family * welch.pvalue, 1), rel=0.03)
    assert list(found.guardrails["c"].values()) == ["holds"]


def test_an_arm_that_harms_all_alike_goes_to_nobody(tmp_path):
    found, scores = analysed(mailing(lambda _: 0.06, arms=3), tmp_path, arms="all", control="0")
    assert found.guardrails == {"quit": {"1": "breached", "2": "holds"}}
    assert found.effects["1"].low > found.effects["2"].high
    assert (found.policy.action, found.policy.best_arm, found.best.label) == ("2", "2", "2")
    assert found.policy.spared == {"1": 1}
    assert set(scores.action) == set(scores.treat) == {2}
    assert {branch.treat for branch in found.rule.branches} == {2}


@pytest.mark.parametrize("spend", [None, 0.02])
def test_the_policy_spares_those_whom_the_features_show_to_be_harmed(spend, tmp_path):
    frame = mailing(lambda people: 0.15 * people.new)
    saved = tmp_path / "policy.json"
    found, scores = analysed(frame, tmp_path, policy=saved, cost=0.1, spend=spend)
    assert list(found.guardrails["quit"].values()) == ["breached"]
    assert found.policy.follow
    assert not scores.action[frame.new == 1].any()
    assert scores.action[frame.new == 0].mean() == pytest.approx(0.4 if spend else 1, abs=0.05)
    assert found.policy.guardrails["quit"].verdict == "holds"
    assert found.policy.low < 0.9 * scores.action.mean() < found.policy.high
    assert not by_rule(found.rule, frame)[frame.new == 1].any()
    assert raydesign.Policy.load(saved).score(frame).action.tolist() == scores.action.tolist()


def test_a_guardrail_on_a_fall_mirrors_one_on_a_rise(tmp_path):
    frame = mailing(lambda people: 0.15 * people.new)
    rise, scores = analysed(frame, tmp_path)
    fall, mirrored = analysed(
        frame.assign(quit=1 - frame.quit), tmp_path, guardrail={"quit": -0.02}
    )
    assert fall.guardrails == rise.guardrails
    assert fall.policy.guardrails["quit"].low == pytest.approx(-rise.policy.guardrails["quit"].high)
    assert mirrored.equals(scores)


def test_an_unclear_guardrail_does_not_forbid_an_arm(tmp_path):
    found, scores = analysed(mailing(lambda _: 0.02), tmp_path)
    assert list(found.guardrails["quit"].values()) == ["unclear"]
    assert found.policy.guardrails["quit"].verdict == "unclear"
    assert set(scores.action) == {1}
