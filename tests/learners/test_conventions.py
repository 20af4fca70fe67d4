"""Users' learners, written to our conventions or to scikit-learn's."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklift.models import TwoModels

from raydesign import Learner, RaydesignError
from raydesign.core import plugins
from raydesign.core.sample import Sample
from raydesign.distributed import shipping
from raydesign.learners.registry import learner_named
from tests.builders import population, problem_on

ROWS = population(2000)
PROBLEM = problem_on(ROWS, 2000)[0]


def fit(thing, monkeypatch, *outcomes):
    monkeypatch.setitem(plugins.shipped, "own:learner", thing)
    learner, half = learner_named("own:learner"), np.full(len(ROWS), 0.5)
    facts = {"features": ROWS.features, "cell": ROWS.cell, "arm": ROWS.arm, "batch": 0 * ROWS.arm}
    samples = (Sample(**facts, outcome=y, probability=half, propensity=half) for y in outcomes)
    models = [learner.fit(each, PROBLEM, np.random.default_rng(0)) for each in samples]
    return [model.predict(ROWS.features, ROWS.cell) for model in models]


class OwnModel:
    def fit(self, sample, problem, rng):
        self.effect = (
            sample.outcome[sample.arm == 1].mean() - sample.outcome[sample.arm == 0].mean()
        )
        return self

    def predict(self, features, cells):
        return np.full(len(cells), self.effect)


class Inheriting(OwnModel, Learner):
    pass


class ReturningNothing(OwnModel):
    def fit(self, sample, problem, rng):
        super().fit(sample, problem, rng)


class Column(LinearRegression):
    def predict(self, X):
        return super().predict(X)[:, None]


def two_models():
    return TwoModels(LogisticRegression(), LogisticRegression())


@pytest.mark.parametrize(
    "thing", [OwnModel, OwnModel(), Inheriting, ReturningNothing, Column, lambda: Column()]
)
def test_each_fit_is_a_model_of_its_own(thing, monkeypatch):
    noise = ROWS.features[:, 1] / 100
    first, second = fit(thing, monkeypatch, ROWS.arm + noise, 3 * ROWS.arm + noise)
    np.testing.assert_allclose([first, second], np.tile([[1], [3]], len(ROWS)), atol=0.01)


def test_a_classifier_of_counts_predicts_their_mean(monkeypatch):
    counts = np.arange(len(ROWS)) % 3 + 2.0 * ROWS.arm
    assert fit(LogisticRegression, monkeypatch, counts)[0].mean() == pytest.approx(2, abs=0.1)


def test_an_uplift_estimator_gets_the_arms(monkeypatch):
    (uplift,) = fit(two_models, monkeypatch, ROWS.outcome)
    np.testing.assert_allclose(uplift, *fit(LogisticRegression, monkeypatch, ROWS.outcome))


def test_a_class_that_needs_arguments_is_refused(monkeypatch):
    with pytest.raises(RaydesignError, match=r"missing a required argument.*Give parameters"):
        fit(TwoModels, monkeypatch)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A current folder that is not on the path, as when a script lies elsewhere."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield tmp_path
    for name in ("our_models", "our_models.mine", "near_constants", "near_helper"):
        sys.modules.pop(name, None)


def test_a_plug_in_travels_with_its_neighbours(home):
    (folder := home / "our_models").mkdir()
    (folder / "near_constants.py").write_text("EFFECT = 7")
    (home / "near_helper.py").write_text(
        "import near_constants\ndef effect(): return near_constants.EFFECT"
    )
    (folder / "mine.py").write_text("from near_helper import effect\ndef mine(): return effect()")
    packed = shipping.pack(["our_models.mine:mine"])
    for file in home.rglob("*.py"):
        file.unlink()
    worker = """
        import sys, cloudpickle, ray.cloudpickle
        print(cloudpickle.loads(cloudpickle.loads(sys.stdin.buffer.read())[1]).popitem()[1]())
    """
    command = [sys.executable, "-c", textwrap.dedent(worker)]
    assert subprocess.run(command, input=packed, capture_output=True).stdout.strip() == b"7"


def test_a_plug_in_that_fails_as_it_loads_is_named(home):
    (home / "near_helper.py").write_text("def broken(:")
    with pytest.raises(RaydesignError, match=r"'near_helper:x'\. SyntaxError"):
        learner_named("near_helper:x")
