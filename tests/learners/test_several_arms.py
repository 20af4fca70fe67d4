from dataclasses import replace

import numpy as np
import pytest

from raydesign.designs.base import DesignSettings
from raydesign.designs.randomised import Rct
from raydesign.learners.base import effects_by
from raydesign.learners.registry import learner_named
from raydesign.simulation.enrolment import simulate
from tests.builders import problem_on, several_arms

BOTH_TYPES = pytest.mark.parametrize("outcome_type", ["binary", "continuous"])


def enrolled(rows, size, outcome_type="binary", seed=0):
    problem, pool = problem_on(rows, size, outcome_type=outcome_type)
    sample = simulate(Rct(problem, DesignSettings()), problem, pool, seed).sample
    return sample, problem, np.random.default_rng(seed)


def predicted(name, rows, *arguments):
    return learner_named(name).fit(*arguments).predict(rows.features, rows.cell)


@BOTH_TYPES
@pytest.mark.parametrize("name", ["auto", "t", "s", "cell", "linear"])
def test_it_finds_each_groups_arm(name, outcome_type):
    rows = several_arms([0, 0], own=0.25, outcome_type=outcome_type)
    uplift = predicted(name, rows, *enrolled(rows, 6000, outcome_type))
    assert np.mean(uplift.argmax(axis=1) == rows.truth[:, 1:].argmax(axis=1)) > 0.85


@BOTH_TYPES
@pytest.mark.parametrize("name", ["auto", "t", "s", "cell", "risk", "linear", "difference"])
def test_it_finds_each_treatments_effect(name, outcome_type):
    lifts = [-0.1, 0.3, 0.1]
    rows = several_arms(lifts, outcome_type=outcome_type)
    arguments = enrolled(rows, 12_000, outcome_type)
    effects = effects_by(learner_named(name), *arguments)
    found = [e.estimate for e in effects] if effects else predicted(name, rows, *arguments).mean(0)
    assert found == pytest.approx(lifts, abs=0.06 if name == "s" else 0.035)  # Boosting shrinks.


@pytest.mark.parametrize("name", ["auto", "linear"])
def test_like_treatments_borrow_strength(name):
    rows = several_arms([0.1] * 19)
    rows = replace(rows, truth=rows.truth + 0.05 * rows.features[:, 1:2] * (np.arange(20) > 0))
    sample, problem, rng = enrolled(rows, 4000)
    together = predicted(name, rows, sample, problem, rng)
    alone, two_arms = [], replace(problem, cells=replace(problem.cells, arms=2))
    for arm in range(1, 20):
        pair = sample[np.isin(sample.arm, [0, arm])]
        alone.append(predicted(name, rows, replace(pair, arm=np.sign(pair.arm)), two_arms, rng))
    assert together.var(axis=1).mean() < 0.2 * np.var(alone, axis=0).mean()


@BOTH_TYPES
@pytest.mark.parametrize("name", ["auto", "t", "s", "cell", "risk", "linear"])
@pytest.mark.parametrize("outcomes", [[0] * 5, [0, 0, 1, 0, 0]])
def test_it_survives_one_unit_an_arm(name, outcome_type, outcomes):
    rows = several_arms([0] * 4, 200, outcome_type=outcome_type)
    sample, *rest = enrolled(rows, 5, outcome_type)
    uplift = predicted(name, rows, replace(sample, outcome=np.array(outcomes, float)), *rest)
    assert uplift.shape == (200, 4)
    assert np.isfinite(uplift).all()
