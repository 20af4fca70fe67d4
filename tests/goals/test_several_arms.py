"""The metrics and objectives for several arms, against plain definitions and against two arms."""

from dataclasses import replace

import numpy as np
import pytest

from raydesign.core.arms import Costs
from raydesign.goals.base import Goal
from raydesign.goals.objective import Belief
from raydesign.goals.registry import goal_named
from raydesign.inference.benchmark import Benchmark
from raydesign.inference.test_set import TestSet
from tests.builders import population, several_arms

UPLIFT_GOALS = ["auq", "erupt", "mse"]
COSTS = Costs((0.01, 0.02, "own", 0.1))


def yardstick(rows, costs):
    benchmark = Benchmark.from_rows(rows, merge=False)
    return TestSet(benchmark, benchmark.effects, costs)


def trial(size):
    rows, rng = several_arms([0, 0.03, 0.06], size, own=0.2), np.random.default_rng(1)
    true = rows.truth[:, 1:] - rows.truth[:, :1]
    return replace(rows, costs=rng.uniform(0, 0.2, (size, 1))), true, rng.normal(true, 0.1)


def test_with_a_known_truth_they_are_their_definitions():
    rows, true, uplift = trial(2000)
    every = np.arange(len(rows))
    costs = np.column_stack([[0.02] * len(rows), rows.costs, [0.1] * len(rows)]) - 0.01
    chosen, best = (uplift - costs).argmax(axis=1), uplift.argmax(axis=1)
    curve = np.cumsum(true[every, best][np.argsort(-uplift.max(axis=1))]) / len(rows)
    expected = {
        "mse": np.mean((uplift - true) ** 2),
        "erupt": np.mean((true - costs)[every, chosen] * ((uplift - costs).max(axis=1) > 0)),
        "auq": np.trapezoid(np.append(0, curve), dx=1 / len(rows)) - true.mean() / 2,
    }
    test = yardstick(rows, COSTS)
    assert {g: goal_named(g).score(uplift, test) for g in expected} == pytest.approx(expected)


@pytest.mark.parametrize("name", UPLIFT_GOALS)
def test_a_test_set_with_unequal_arms_finds_them_within_its_jackknife(name):
    rows, true, uplift = trial(200_000)
    goal, kept = goal_named(name), (rows.arm != 1) | (rows.number % 4 == 0)
    exact = goal.score(uplift, yardstick(rows, COSTS)) - (name == "mse") * true.var(axis=0).mean()
    test = yardstick(replace(rows, truth=None)[kept], COSTS)
    se = np.linalg.norm(goal.changes(uplift[kept], test))
    assert abs(goal.score(uplift[kept], test) - exact) < 3 * se < 0.015


@pytest.mark.parametrize("name", UPLIFT_GOALS)
def test_their_jackknife_is_that_of_scoring_again(name):
    rows, _, uplift = trial(6000)
    goal, test = goal_named(name), yardstick(replace(rows, truth=None), COSTS)
    quick, plain = goal.changes(uplift, test), Goal.changes(goal, uplift, test)
    assert np.linalg.norm(quick - plain) < 0.2 * np.linalg.norm(plain)


@pytest.mark.parametrize("name", UPLIFT_GOALS)
def test_copies_of_one_treatment_score_as_it_does(name):
    two = population()
    three = replace(two, truth=two.truth[:, [0, 1, 1]], arms=3)
    uplift, goal = 0.1 + 0.1 * two.features[:, :2].sum(axis=1, keepdims=True), goal_named(name)
    expected = goal.score(uplift, yardstick(two, Costs.same(0.05, 2)))
    found = goal.score(uplift[:, [0, 0]], yardstick(three, Costs.same(0.05, 3)))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("name", ["auq", "erupt"])
def test_a_hopeless_arm_changes_no_increment_and_gets_none(name):
    rng = np.random.default_rng(0)
    mean = np.column_stack([rng.uniform(0.2, 0.4, (6, 2)), np.full(6, -50.0)])
    tables = [mean, 0 * mean + 0.2, 1.0 * rng.integers(5, 50, (6, 3)), 0 * mean, 0 * mean]
    shares, goal = np.full(6, 1 / 6), goal_named(name)
    two = goal.increments(Belief(shares, *(table[:, :2].copy() for table in tables), 0.03))
    three = goal.increments(Belief(shares, *tables, 0.03))
    assert three == pytest.approx(np.column_stack([two, np.zeros(6)]), rel=1e-9, abs=1e-30)
