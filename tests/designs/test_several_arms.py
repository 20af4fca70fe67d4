from dataclasses import replace

import numpy as np
import pytest

from raydesign import NotApplicableError
from raydesign.designs.auto import FLOOR
from raydesign.designs.base import DesignSettings
from raydesign.designs.history import CellStatistics, History
from raydesign.designs.registry import DESIGNS, design_named
from raydesign.simulation.enrolment import simulate
from tests.builders import problem_on, several_arms

FOR_SEVERAL = ["square-root", "rct", "auto", "thompson", "uniform-latent"]


def run(name, rows, budget, goal="erupt", **known):
    problem, pool = problem_on(rows, budget, goal, **known)
    return simulate(design_named(name)(problem, DesignSettings()), problem, pool, 0)


@pytest.mark.parametrize("name", FOR_SEVERAL)
@pytest.mark.parametrize("goal", ["ate", "mse", "auq", "erupt"])
@pytest.mark.parametrize(
    ("arms", "truth", "outcome_type"), [(3, False, "continuous"), (30, True, "binary")]
)
def test_it_fills_its_budget_with_distinct_units(name, goal, arms, truth, outcome_type):
    rows = several_arms([0.1] * (arms - 1), 600, truth=truth, outcome_type=outcome_type)
    found = run(name, rows, 450, goal, outcome_type=outcome_type)
    assert len(set(found.numbers)) == 450
    assert set(found.sample.arm) == set(range(arms))
    assert truth or np.array_equal(found.sample.arm, rows.arm[found.numbers])


@pytest.mark.parametrize(
    "name",
    [
        *sorted(DESIGNS.keys() - FOR_SEVERAL),
        *(f"tests.released.plugins:{n}" for n in ("Design", "Objective")),
    ],
)
def test_one_for_two_arms_says_so(name):
    with pytest.raises(NotApplicableError, match=f"'{name}' is defined for two arms only"):
        run(name, several_arms([0, 0], 300), 100)


@pytest.mark.parametrize("name", ["rct", "auto"])
def test_the_logged_chances_are_the_real_ones(name):
    rows = several_arms([0, 0.3], 900)
    problem, _ = problem_on(rows, 400, "erupt")
    earlier, seen = run("rct", rows, 300).sample, CellStatistics(len(problem.cells), 3)
    seen.add(earlier.cell, earlier.arm, earlier.outcome)
    design, rng = design_named(name)(problem, DesignSettings()), np.random.default_rng(0)
    of_pool, of_batch = np.zeros(3), np.zeros(3)
    for _ in range(200):
        batch = design.plan(History(seen, lambda: earlier, None), 100, rng)
        own = np.where(batch.arms, batch.propensity, 1 - batch.propensity)
        of_pool += np.bincount(batch.arms, 1 / batch.probability) / 200
        of_batch += np.bincount(batch.arms, 1 / own) / 200
    assert of_pool == pytest.approx([600] * 3, rel=0.04)
    assert of_batch == pytest.approx([100] * 3, rel=0.04)


@pytest.mark.parametrize("goal", ["erupt", "auq"])
def test_auto_leaves_arms_that_are_poor_for_a_group_down_to_its_floor(goal):
    rows = several_arms([0, 0], own=0.3)
    rows = replace(rows, truth=np.column_stack([rows.truth, rows.truth[:, 0] - 0.1]), arms=4)
    found = run("auto", rows, 4000, goal)
    late, arm = found.numbers[2000:], found.sample.arm[2000:]
    assert np.mean(arm == rows.truth[late].argmax(axis=1)) > 0.37
    assert np.mean(arm == 3) < 0.11
    sizes = np.bincount(found.sample.batch)[found.sample.batch]
    assert np.all(found.sample.probability >= 0.999 * FLOOR * sizes / len(rows) / 4)


def test_auto_leaves_an_arm_that_costs_more_than_it_brings():
    rows = several_arms([0.02, 0.3])
    free = run("auto", rows, 3000).sample
    dear = run("auto", rows, 3000, costs=np.tile([0, 0, 0.6], (18, 1))).sample
    assert np.mean(dear.arm[1000:] == 2) < 0.1 < 0.35 < np.mean(free.arm[1000:] == 2)


def test_for_average_effects_auto_gives_control_the_root_of_the_treatments():
    counts = np.bincount(run("auto", several_arms([0] * 9), 6000, "ate").sample.arm[1000:])
    expected = ((1 - FLOOR) * 3 / 12 + FLOOR / 10) / ((1 - FLOOR) / 12 + FLOOR / 10)
    assert counts[0] / counts[1:].mean() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", ["rct", "auto"])
def test_it_serves_the_most_arms(name):
    rows = several_arms([0.1] * 99, 6000, truth=True, outcome_type="binary")
    assert set(run(name, rows, 5500, "erupt").sample.arm) == set(range(100))
