"""An XGBoost whose native library does not load, as on macOS without libomp."""

import subprocess
import sys
from pathlib import Path

import pytest
import xgboost

from raydesign import Policy, RaydesignError, analyze, compare, plan
from raydesign.sweep import run
from raydesign.sweep.libraries import require_libraries_of
from raydesign.sweep.spec import parse_spec
from tests.builders import TRIAL, trial_frame

REMEDY = "XGBoost cannot be loaded. On macOS run `brew install libomp`"


def its_modules():
    return [name for name in sys.modules if name.partition(".")[0] == "xgboost"]


@pytest.fixture
def break_xgboost(tmp_path, monkeypatch):
    """The real package, with a library that is none."""

    def broken():
        (copy := tmp_path / "site/xgboost").joinpath("lib").mkdir(parents=True)
        for file in Path(xgboost.__file__).parent.iterdir():
            if file.name not in ("lib", "__pycache__"):
                (copy / file.name).symlink_to(file)
        for library in Path(xgboost.__file__).parent.glob("lib/*"):
            (copy / "lib" / library.name).write_text("no library")
        monkeypatch.syspath_prepend(copy.parent)
        for name in its_modules():
            del sys.modules[name]

    sound = {name: sys.modules[name] for name in its_modules()}
    yield broken
    for name in its_modules():
        del sys.modules[name]
    sys.modules.update(sound)


def test_compare_says_so_before_it_starts_ray(break_xgboost, trial_file, tmp_path, monkeypatch):
    break_xgboost()
    monkeypatch.setattr(run, "ray_runtime", lambda _: pytest.fail("Ray was started"))
    with pytest.raises(RaydesignError, match=rf"{REMEDY}.*XGBoostError.*libxgboost"):
        compare(trial_file, goal="auq", out=tmp_path / "out", **TRIAL)


@pytest.mark.parametrize(
    ("keys", "size", "needs_it"),
    [
        ({"goals": "ate"}, 5000, False),
        ({"goals": "ate", "learners": ["s"]}, 0, True),
        ({"goals": "ate", "designs": ["uncertainty"]}, 0, True),
        ({"goals": "auq", "learners": ["auto", "risk", "linear"]}, 4999, False),
        ({"goals": "auq", "learners": ["auto"]}, 5000, True),
        ({"goals": "auq", "learners": ["risk"], "rct_learners": ["t"]}, 0, True),
    ],
)
def test_only_a_sweep_that_needs_it_is_refused(break_xgboost, keys, size, needs_it):
    spec = parse_spec({"datasets": "marketing", **keys})
    break_xgboost()
    if needs_it:
        with pytest.raises(RaydesignError, match=REMEDY):
            require_libraries_of(spec, size)
    else:
        require_libraries_of(spec, size)


@pytest.mark.slow
def test_an_analysis_says_so_and_a_policy_is_not_called_damaged(break_xgboost, tmp_path):
    small, policy = trial_frame(200), tmp_path / "policy.json"
    analyze(small, learner="s", policy=policy, **TRIAL)
    break_xgboost()
    with pytest.raises(RaydesignError, match=f"^{REMEDY}"):
        Policy.load(policy)
    for data, learner in ((tmp_path / "never read.csv", "t"), (trial_frame(5000), "auto")):
        with pytest.raises(RaydesignError, match=f"^{REMEDY}"):
            analyze(data, learner=learner, **TRIAL)
    assert analyze(small, **TRIAL).n == 200


@pytest.mark.slow
def test_a_plan_that_may_fit_trees_says_so(break_xgboost, trial_file, local_ray):
    break_xgboost()
    with pytest.raises(RaydesignError, match=f"^{REMEDY}"):
        plan(population=trial_file, features=["x", "z"], goal="erupt", base_rate=0.2, effect=0.02)


def test_the_check_of_a_sound_xgboost_does_not_import_it():
    code = "from raydesign.checks.libraries import *; require_xgboost(); import sys; "
    subprocess.run([sys.executable, "-c", f"{code}assert 'xgboost' not in sys.modules"], check=True)
