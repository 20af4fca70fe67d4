"""`compare` with `unit`."""

import json

import numpy as np
import pandas as pd
import pytest

from raydesign import RaydesignError, Results, compare
from raydesign.sweep import prepare
from tests.processes import ROOT

pytestmark = pytest.mark.usefixtures("local_ray")
QUICK = {"treatment": "t", "outcome": "y", "unit": "school", "features": ["x"], "goal": "ate"}
QUICK |= {"learners": ["difference"], "sizes": [205], "trials": 2, "resolution": 3}


def schools(count=200, size=10, arms=2):
    rng, school = np.random.default_rng(0), np.repeat(np.arange(count), size)
    x, level = rng.normal(size=len(school)).round(2), rng.normal(size=count)[school]
    frame = pd.DataFrame({"school": school, "x": x, "t": school % arms, "m0": level})
    frame["y"] = level + 0.5 * (frame.t == 1) + rng.normal(size=len(school))
    return frame.assign(m1=level + 0.5)


def quick(frame, out, **changes):
    return compare(frame, out=out, **QUICK | changes)


def text(results):
    return " ".join(str(results).split())


def test_auto_draws_as_the_rct_does(tmp_path):
    results = quick(schools(), tmp_path, designs=["rct", "auto"], trials=20)
    table = results.table.pivot(index=["metric", "trial"], columns="design", values="value")
    assert list(table) == ["auto", "rct"]
    assert table.auto.equals(table.rct)
    assert set(table.auto["clusters"]) == {20}
    assert results.savings.empty
    for shown in (text(results), (tmp_path / "report.html").read_text()):
        assert "“school”, of which the data have 200. On average, 200 people made 20" in shown
    assert results.levers.keywords["unit"] == "school"


def test_a_design_that_chooses_single_people_still_runs_and_the_answer_says_so(tmp_path):
    results = quick(schools(), tmp_path, designs=["rct", "thompson"])
    assert set(results.table.design) == {"rct", "thompson"}
    assert "all replays enrolled single rows" in text(results)


def test_a_run_in_which_nothing_applies_still_answers(tmp_path):
    results = quick(schools(), tmp_path, designs=["rct", "auto"], sizes=[25])
    assert "fewer than 2 whole clusters" in text(results)


@pytest.mark.parametrize("kind", ["fixed", "truth"])
def test_clusters_are_whole_however_trials_are_scored(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(prepare, "FRESH_SPLIT_ROWS", 100)
    keys = {"truth": ["m0", "m1"]} if kind == "truth" else {"strata": ["site"]}
    frame = schools().assign(site=lambda rows: (rows.school % 7 == 0) | (rows.school % 6 == 1))
    results = quick(frame, tmp_path, **keys)
    assert set(results.table.units) == {200}
    assert "the data have 200. On average, 200 people made 20" in text(results)


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({"t": np.arange(2000) % 2}, {"designs": ["rct", "thompson"]}, "randomised within each"),
        ({"school": np.arange(2000)}, {"designs": ["rct", "thompson"]}, "has one row"),
        (
            {},
            {"enrol_costs": [1, 2], "sizes": [308]},
            "With `enrol_costs`, replays enrolled single",
        ),
    ],
)
def test_where_single_rows_are_replayed_it_says_so(changes, keys, words, tmp_path):
    results = quick(schools().assign(**changes), tmp_path, **keys)
    assert results.failures.empty
    assert "clusters" not in set(results.table.metric)
    assert words in text(results)
    assert "unit" not in results.levers.keywords


def test_a_folder_that_began_with_single_rows_goes_on_with_them(tmp_path):
    assert "An earlier release began" in text(Results(ROOT / "tests/fixtures/results-format-2"))
    quick(schools(), tmp_path, trials=1)
    assert set(quick(schools(), tmp_path).table.units) == {200}
    run = json.loads((tmp_path / "run.json").read_text())
    del run["identity"]["whole clusters"]
    (tmp_path / "run.json").write_text(json.dumps(run))
    results = quick(schools(), tmp_path, trials=3)
    assert set(results.table.query("trial == 2").units) == {205}
    assert "An earlier release began" in text(results)


RULE = {"learners": None, "sizes": None, "effect": 0.5, "features": None, "no_features": True}


@pytest.mark.slow
def test_a_stopping_rule_is_sized_for_clusters_and_keeps_its_error_rates(tmp_path):
    frame = schools(600)
    keys = RULE | {"stop_early": True, "designs": ["auto"], "trials": 40}
    table = (results := quick(frame, tmp_path, **keys)).table
    means = table.groupby(["design", "metric"]).value.mean()
    variance = frame.groupby(["t", "school"]).y.mean().groupby("t").var().mean()
    assert means["fixed", "clusters"] == pytest.approx(4 * variance * (2.8 / 0.5) ** 2, rel=0.03)
    assert means["auto", "shown:shuffled"] <= 0.15
    assert means["auto", "people"] < means["fixed", "people"]
    assert "whole clusters of “school”" in text(results)


def test_few_clusters_give_no_verdict_on_dropping_arms(tmp_path):
    keys = RULE | {"goal": "best", "arms": ["0", "1", "2"], "effect": 0.3, "trials": 20}
    frame = schools(45, arms=3).assign(y=lambda rows: rows.y + 3 * (rows.t == 1))
    results = quick(frame, tmp_path, **keys)
    assert results.savings.low.min() > 1
    assert set(results.savings.verdict) == {"cannot tell"}
    assert "One arm has 15, and a verdict needs 25" in text(results)


def test_a_stopping_rule_refuses_what_is_not_replayed_whole(tmp_path):
    keys = RULE | {"stop_early": True}
    with pytest.raises(RaydesignError, match="have different arms"):
        quick(schools().assign(t=np.arange(2000) % 2), tmp_path, **keys)
    with pytest.raises(RaydesignError, match="cannot go with `enrol_costs`"):
        quick(schools(), tmp_path, **keys, enrol_costs=[0, 1])
