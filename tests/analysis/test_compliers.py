"""The effect among compliers, from a finished trial's table."""

import json
import math
from dataclasses import asdict
from itertools import starmap

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS

import raydesign
from raydesign import RaydesignError
from raydesign.analysis.large_trial import analyst_of
from raydesign.data.finished import read_finished
from raydesign.inference.fieller import Ratio
from raydesign.spec.study import AnalysisSpec, StudySpec
from raydesign.spec.trial import FinishedSpec
from raydesign.tables.table import open_table

ROLES = {"treatment": "arm", "outcome": "y", "received": "got"}


def trial(size=2000, compliers=0.5, always=0.15, labels=("control", "mail"), seed=0):
    """Each treatment adds 1, and the keen do better anyway."""
    rng = np.random.default_rng(seed)
    keen, arm = rng.random(size), rng.integers(len(labels), size=size)
    got = np.where(keen > 1 - always, 1, arm * (keen > 1 - always - compliers))
    frame = pd.DataFrame({"x": rng.normal(size=size), "arm": np.array(labels)[arm], "got": got})
    return frame.assign(y=rng.normal(4 * keen + frame.x + (got > 0)))


def analysed(frame, **given):
    named = {} if "arms" in given else {"control": "control"}
    return raydesign.analyze(frame, **ROLES | named | given, learner="difference")


def test_fiellers_interval_is_the_set_that_the_test_accepts():
    ratio, z = Ratio(0.3, 0.2, 0.01, 0.004, -0.003), 2.0
    effects = np.linspace(-30, 30, 600_001)
    variances = 0.01 + 0.006 * effects + 0.004 * effects**2
    kept = effects[(0.3 - 0.2 * effects) ** 2 <= z**2 * variances]
    assert ratio.interval(z) == pytest.approx((kept[0], kept[-1]), abs=2e-4)
    assert ratio.interval(3.2) == (-math.inf, math.inf)


@pytest.mark.parametrize("clustered", [False, True])
def test_it_is_two_stage_least_squares_with_anderson_and_rubins_interval(clustered):
    frame = trial(compliers=0.25).assign(one=1.0)
    frame["offered"] = 1.0 * (frame.arm == "mail")
    frame["shop"] = 1000 * frame.offered + frame.y.rank() // 50 if clustered else frame.index
    found = analysed(frame, no_features=True, unit="shop").compliers["mail"]
    model = IV2SLS(frame.y, frame.one, frame.got, frame.offered)
    fit = model.fit(cov_type="clustered", clusters=frame.shop, debiased=True)
    assert found.estimate == pytest.approx(fit.params["got"])
    assert found.se == pytest.approx(fit.std_errors["got"], rel=0.03)
    for end, sign in ((found.low, 1), (found.high, -1)):
        test = sm.OLS(frame.y - end * frame.got, frame[["one", "offered"]])
        test = test.fit(cov_type="cluster", cov_kwds={"groups": frame.shop.astype(int)})
        assert 1.95 < sign * test.tvalues["offered"] < (2.2 if clustered else 2.0)


def test_the_answer_stays_by_intention_to_treat_and_says_what_it_assumes(tmp_path):
    frame = trial()
    found = analysed(frame, report=tmp_path / "r.html")
    without = analysed(frame.drop(columns="got"), received=None)
    assert found.features == ("x",)
    assert (found.effects, without.compliers, without.take_up) == (without.effects, {}, {})
    for label, own in frame.groupby("arm").got:
        assert found.take_up[label].share == pytest.approx(own.mean())
    effect = found.compliers["mail"]
    assert 0.5 < effect.low < 1 < effect.high < 1.5
    assert effect.estimate * effect.compliers == pytest.approx(found.ate.estimate)
    texts = (str(found), format(found, "full"), (tmp_path / "r.html").read_text())
    for text in (*texts, json.dumps(asdict(found)["compliers"])):
        assert "exclusion restriction" in " ".join(text.split())
        assert "no defiers" in " ".join(text.split())
    assert "omplier" not in format(without, "full")
    for option in ({"features": ["x", "got"]}, {"by": "got"}, {"secondary": ["got"]}):
        with pytest.raises(RaydesignError, match="'got'"):
            analysed(frame, **option)


def test_lower_is_better_keeps_the_outcomes_own_sign():
    ours, turned = (
        analysed(trial(), no_features=True, lower_is_better=each).compliers["mail"]
        for each in (False, True)
    )
    assert (turned.estimate, turned.low, turned.high) == pytest.approx(
        (ours.estimate, ours.low, ours.high)
    )


@pytest.mark.parametrize(
    ("labels", "written"),
    [
        (("control", "mail"), ("No", " YES")),
        (("control", "mail"), (False, True)),
        (("control", "mail"), ("declined", "Mail")),
        (("control", "mail"), ("control", "1.0")),
        (("1", "2"), (1, 2)),
        (("1", "2"), (0, 1)),
        (("1", "2"), ("no", "yes")),
        (("1", "0"), (1, 0)),
    ],
)
def test_any_spelling_means_the_same(labels, written):
    frame = trial(400, labels=labels)
    expected = [frame.got[frame.arm == label].mean() for label in labels]
    frame["got"] = [written[each] for each in frame.got]
    found = analysed(frame, control=labels[0], no_features=True)
    assert [each.share for each in found.take_up.values()] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("value", "message"), [("maybe", "data row 8, but `received`"), ("None", "`not_missing`")]
)
def test_an_unclear_value_is_refused_with_its_row(value, message):
    frame = trial(400).astype({"got": str})
    frame.loc[7, "got"] = value
    with pytest.raises(RaydesignError, match=message):
        analysed(frame)


@pytest.mark.parametrize(
    ("why", "change"),
    [
        ("weak", lambda f: {"got": f.index % 2}),
        ("weak", lambda f: {"got": 0}),
        ("unknown", lambda f: {"got": f.got.where(f.arm == "mail")}),
        ("unknown", lambda f: {"got": f.got.where(f.got == 1)}),
        ("unknown", lambda f: {"got": np.nan}),
        ("attrition", lambda f: {"y": f.y.mask((f.arm == "mail") & (f.got == 0))}),
        ("reversed", lambda f: {"got": (f.arm == "control") | (f.got == 1)}),
        ("impossible", lambda f: {"y": (f.arm == "mail") ^ (f.index % 20 == 0)}),
    ],
)
def test_it_says_when_it_cannot_tell(why, change):
    frame = trial()
    found = analysed(frame.assign(**change(frame)))
    effect = found.compliers["mail"]
    assert effect.cannot_tell == why
    assert not np.isfinite([effect.low, effect.high, effect.se]).any()
    for text in (str(found), format(found, "full")):
        assert "cannot tell" in " ".join(text.partition("Take-up")[2].split())


def test_the_interval_holds_whatever_the_blanks_were():
    frame = trial()
    blank = frame.index % 10 == 0
    found = analysed(frame.assign(got=frame.got.mask(blank)))
    assert sum(each.unknown for each in found.take_up.values()) == 200
    found, offered = found.compliers["mail"], frame.arm == "mail"
    assert found.high < 2.5
    for filled in (frame.got, 0, 1, 1 * offered, 1 * ~offered):
        one = analysed(frame.assign(got=frame.got.mask(blank, filled))).compliers["mail"]
        assert found.low - 1e-9 <= one.low < one.high <= found.high + 1e-9


def test_several_arms_need_people_to_keep_to_their_own_treatment():
    labels = ["control", "mail", "call"]
    frame = trial(3000, always=0, labels=labels)
    found = analysed(frame, arms=labels).compliers
    assert all(abs(each.estimate - 1) < 3 * each.se < 0.6 for each in found.values())
    assert len(found["call"].assumes) == 3
    for yes in (frame.got > 0, 1 * (frame.got > 0), np.array(labels)[frame.got]):
        assert analysed(frame.assign(got=yes), arms=labels).compliers == found
    idle = frame.index[(frame.arm == "call") & (frame.got == 0)]
    frame["got"] = np.array(labels)[frame.got]
    frame.loc[idle[:10], "got"] = "mail"
    few = analysed(frame, arms=labels).compliers["call"]
    assert few.low < found["call"].low - 0.1 < found["call"].high + 0.1 < few.high
    frame.loc[idle[:100], "got"] = "mail"
    many = analysed(frame, arms=labels)
    assert [each.cannot_tell for each in many.compliers.values()] == [None, "crossing"]
    assert many.take_up["call"].crossed == 100
    assert "arms crossed" in str(many)
    assert analysed(frame, treated="call").compliers["call"].cannot_tell == "crossing"
    with pytest.raises(RaydesignError, match="for a control"):
        analysed(frame.assign(got="yes"), arms=labels)


def test_a_trial_too_large_to_hold_has_nearly_the_same_answer():
    frame, spec = trial(20_000), FinishedSpec(**ROLES, control="control")
    finished = read_finished(open_table(frame), spec, StudySpec(goal="ate"), None, starmap, 8000)
    found = analyst_of(finished, AnalysisSpec(learner="difference"), starmap).analysis()
    ours, whole = found.compliers["mail"], analysed(frame).compliers["mail"]
    assert abs(ours.estimate - whole.estimate) < whole.se < ours.se < 1.2 * whole.se
    assert "Take-up rests on a random" in " ".join(str(found).split())
