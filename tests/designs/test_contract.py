"""What every design must do."""

from dataclasses import replace

import numpy as np
import pytest

from raydesign.designs.base import DesignSettings
from raydesign.designs.registry import DESIGNS, design_named
from raydesign.simulation.enrolment import simulate
from tests.builders import population, problem_on

OWN_SIZE = {"leverage", "recursive-gsw"}
pytestmark = pytest.mark.parametrize("name", DESIGNS)


def run(name, rows, budget, seed=0, goal="auq", outcome_type="binary"):
    problem, pool = problem_on(rows, budget, goal, outcome_type=outcome_type, cost=0.05)
    return simulate(design_named(name)(problem, DesignSettings()), problem, pool, seed)


@pytest.mark.parametrize("outcome_type", ["binary", "continuous"])
@pytest.mark.parametrize("truth", [True, False])
def test_it_enrols_distinct_units_within_the_budget(name, truth, outcome_type):
    rows = population(1500, truth=truth, outcome_type=outcome_type)
    found = run(name, rows, 200, outcome_type=outcome_type)
    assert len(set(found.numbers)) == len(found.sample)
    assert 80 < len(found.sample) <= 200 if name in OWN_SIZE else len(found.sample) == 200
    assert set(found.sample.arm) == {0, 1}
    assert np.array_equal(found.sample.features, rows.features[found.numbers])
    if not truth:
        assert np.array_equal(found.sample.arm, rows.arm[found.numbers])
        assert np.array_equal(found.sample.outcome, rows.outcome[found.numbers])


def test_the_seed_decides_everything(name):
    rows = population(1000)
    first, again, other = (run(name, rows, 120, seed).numbers.tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("truth", [True, False])
def test_it_can_use_up_a_pool_with_an_empty_cell(name, truth):
    rows = population(300, truth=truth)
    rows = rows[rows.cell != 2]
    rows = replace(rows, arm=np.arange(len(rows)) % 2)[: len(rows) // 2 * 2]
    enrolled = len(set(run(name, rows, len(rows)).numbers))
    assert enrolled == len(rows) or (name == "leverage" and enrolled > 100)


@pytest.mark.parametrize("goal", ["ate", "erupt"])
def test_it_survives_an_outcome_that_never_occurs(name, goal):
    rows = population(1000, truth=False)
    assert len(run(name, replace(rows, outcome=0 * rows.outcome), 150, goal=goal).sample) > 50


def test_it_reads_no_outcome_of_a_unit_that_it_has_not_enrolled(name):
    rows = population(1000, truth=False)
    first = run(name, rows, 150).numbers
    hidden = np.where(np.isin(rows.number, first), rows.outcome, 1 - rows.outcome)
    assert np.array_equal(run(name, replace(rows, outcome=hidden), 150).numbers, first)
