from dataclasses import replace

import numpy as np
import pytest

from raydesign.core.problem import Cells
from raydesign.designs.auto import FLOOR, Auto
from raydesign.designs.base import DesignSettings
from raydesign.designs.systematic import draw_batch
from raydesign.simulation.enrolment import simulate
from tests.builders import population, problem_on


@pytest.mark.parametrize("fixed_arms", [False, True])
def test_logged_probabilities_are_the_real_ones_when_a_cell_runs_out(fixed_arms):
    left = np.array([2, 0, 50, 10])
    remaining = np.column_stack([left // 2 if fixed_arms else left] * 2)
    cells = Cells(left, np.zeros((4, 1)), remaining if fixed_arms else None)
    target, rng = (
        np.array([[0.3, 0.2], [0.1, 0.1], [0.02, 0.08], [0.15, 0.05]]),
        np.random.default_rng(0),
    )
    counts, logged = np.zeros((4, 2)), np.zeros((4, 2))
    for _ in range(4000):
        batch = draw_batch(target, remaining, cells, 9, rng)
        assert np.all(np.bincount(batch.cells, minlength=4) <= left)
        np.add.at(counts, (batch.cells, batch.arms), 1 / 4000)
        logged[batch.cells, batch.arms] = batch.probability
    np.testing.assert_allclose(counts, logged * left[:, None], atol=0.03)
    np.testing.assert_allclose(counts, 9 * batch.distribution, atol=0.03)
    assert counts[0].sum() == pytest.approx(2)


@pytest.mark.parametrize("goal", ["ate", "mse", "auq", "erupt"])
def test_no_chance_falls_below_the_floor(goal):
    problem, pool = problem_on(population(40_000), 2000, goal, cost=0.1)
    sample = simulate(Auto(problem, DesignSettings()), problem, pool, 0).sample
    under_an_rct = np.bincount(sample.batch)[sample.batch] / 40_000 / 2
    assert np.all(sample.probability >= 0.99 * FLOOR * under_an_rct)
    assert np.ptp(sample.probability / under_an_rct) > 0.3


def test_for_the_ate_it_approaches_neymans_allocation():
    rows = population(200_000, cells=4)
    rates = np.array([[0.005, 0.01], [0.02, 0.05], [0.1, 0.2], [0.3, 0.5]])
    problem, pool = problem_on(replace(rows, truth=rates[rows.cell]), 20_000, "ate")
    sample = simulate(Auto(problem, DesignSettings()), problem, pool, 0).sample
    last = sample[sample.batch == sample.batch[-1]]
    shares = problem.cells.shares[:, None]
    neyman = shares * np.sqrt(rates * (1 - rates))
    expected = (1 - FLOOR) * neyman / neyman.sum() + FLOOR * shares / 2
    np.testing.assert_allclose(
        np.bincount(2 * last.cell + last.arm) / len(last), expected.ravel(), rtol=0.2
    )
