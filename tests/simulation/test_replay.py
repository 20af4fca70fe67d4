from dataclasses import replace

import numpy as np
import pytest

from raydesign.core.direction import Direction
from raydesign.inference.benchmark import Benchmark
from raydesign.simulation.replay import fresh_test_set, split_afresh
from tests.builders import population


def test_a_split_keeps_both_arms():
    rows = replace(population(1000), arm=np.repeat([0, 1], [3, 997]))
    test = fresh_test_set(rows, 0.9, np.random.default_rng(0))
    assert np.bincount(rows.arm[test]).tolist() == [2, 897]


def test_the_rows_of_a_unit_stay_on_one_side():
    rng = np.random.default_rng(0)
    rows = replace(population(), unit=rng.integers(500, size=4000))
    test = fresh_test_set(rows, 0.5, rng)
    assert not set(rows.unit[test]) & set(rows.unit[~test])
    assert len(set(rows.unit[test])) == pytest.approx(250, abs=1)


@pytest.mark.parametrize("by_strata", [True, False])
def test_pool_and_scores_are_right_although_chances_differ(by_strata):
    rows, rng = population(400_000), np.random.default_rng(0)
    chance = 0.15 + 0.1 * rows.cell
    arm = (rng.random(len(rows)) < chance).astype(int)
    past = replace(
        rows,
        arm=arm,
        outcome=1.0 * (rng.random(len(rows)) < rows.truth[np.arange(len(rows)), arm]),
        truth=None,
        weight=1 / np.where(arm, chance, 1 - chance),
        stratum=rows.cell if by_strata else None,
    )
    world = split_afresh(past, Benchmark.from_rows(past, False), 8, 0.5, Direction("binary"), rng)
    by_arm, exact = world.pool.cells.by_arm, Benchmark.from_rows(rows, merge=False)
    for shares in (by_arm / by_arm.sum(axis=0)).T:
        np.testing.assert_allclose(shares, np.bincount(rows.cell) / len(rows), atol=0.005)
    np.testing.assert_allclose(world.base_rates, rows.truth.mean(axis=0), atol=0.008)

    def scores(benchmark):
        uplift = 0.08 + 0.07 * benchmark.features[:, 0]
        mse = benchmark.mse(uplift) - benchmark.mse(np.full(len(uplift), benchmark.ate))
        return benchmark.ate, benchmark.qini(uplift).auq, benchmark.erupt(uplift, 0.1), mse

    errors = np.subtract(scores(world.benchmark), scores(exact))
    assert np.all(np.abs(errors) < [0.007, 0.002, 0.004, 0.001])
