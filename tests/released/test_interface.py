"""A program that was written against a release keeps working."""

import json

import pytest

import raydesign
from tests.builders import TRIAL
from tests.processes import ROOT
from tests.released import interface

RELEASES = sorted((ROOT / "tests/fixtures").glob("interface-*.json"))
PLUGINS = "tests.released.plugins"
BY_NAME_ONLY = ("KEYWORD_ONLY", "VAR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def as_required(now, then, key, value):
    """What was required may have become optional, which no program can tell."""
    names = [each.get("name", each.get("spellings")) for each in then if each[key] == value]
    return [e | {key: value} if e.get("name", e.get("spellings")) in names else e for e in now]


def test_every_name_takes_the_calls_that_it_took(released):
    today = interface.names()
    assert released["names"].keys() <= today.keys()
    for name, then in released["names"].items():
        if then is None:
            assert today[name] is None, name
            continue
        now = as_required(today[name], then, "default", "required")
        in_order = [each for each in then if each["kind"] not in BY_NAME_ONLY]
        assert now[: len(in_order)] == in_order, name
        assert [each for each in then if each not in now] == [], name
        assert all(each["default"] != "required" for each in now if each not in then), name


def test_every_command_takes_the_options_that_it_took(released):
    today = interface.commands()

    def arguments(parameters):
        return [each for each in parameters if not each["spellings"][0].startswith("-")]

    for name, then in released["commands"].items():
        now = as_required(today[name], then, "required", True)
        assert arguments(now) == arguments(then), name
        assert [each for each in then if each not in now] == [], name
        assert not any(each["required"] for each in now if each not in then), name


def test_results_keep_their_columns():
    results = raydesign.Results(ROOT / "tests/fixtures/results-format-1")
    settings = "prior prior_effect_scale batch_size latent_dim resolution"
    for name, columns in {
        "table": "trial metric value units",
        "summary": "metric units mean se trials",
        "savings": "source rct_learner trials saving low high text",
        "failures": "trial kind message",
    }.items():
        wanted = f"dataset design goal learner size {settings} {columns}".split()
        assert set(wanted) <= set(getattr(results, name)), name


def test_a_plug_in_of_each_kind_runs(trial_file, tmp_path, local_ray):
    designs = [f"{PLUGINS}:{name}" for name in ("Objective", "Design", "Declining")]
    learners = [f"{PLUGINS}:{name}" for name in ("UpliftLearner", "Estimator", "AteLearner")]
    spec = {"datasets": [{"path": str(trial_file), **TRIAL}], "goals": ["ate", "auq", "erupt"]}
    spec |= {"designs": designs, "learners": learners, "sizes": [60], "trials": 2, "resolution": 3}
    results = raydesign.run_sweep(spec, out=tmp_path)
    assert set(results.failures.kind) == {"not applicable"}
    ran = set(results.table[["design", "learner", "goal"]].itertuples(index=False, name=None))
    assert ran == {
        (design, learner, goal)
        for design in designs[:2]
        for learner in learners
        for goal in spec["goals"]
        if goal == "ate" or learner != learners[2]
    }
