from dataclasses import replace

import numpy as np
import pytest

from raydesign.inference.benchmark import GROUPS, Benchmark
from raydesign.inference.jackknife import Jackknife
from tests.builders import population


def scores(benchmark, uplift, cost):
    squared_error = (0.3 - benchmark.ate) ** 2
    erupt = benchmark.erupt(uplift, benchmark.ate if cost is None else cost)
    return [benchmark.ate, squared_error, benchmark.qini(uplift).auq, erupt, benchmark.mse(uplift)]


def changes(benchmark, uplift, cost):
    found = Jackknife(benchmark)
    erupt = found.erupt(uplift, benchmark.ate if cost is None else cost, cost is None)
    return [found.ate(), found.ate_squared_error(0.3), found.auq(uplift), erupt, found.mse(uplift)]


def predicted(benchmark):
    """In two steps far from any cost, so that a moving cost changes no decision."""
    x = benchmark.features.astype(float)
    return 0.3 * (x[:, 0] > 0.5) + 0.003 * x[:, 1]


@pytest.mark.parametrize("cost", [0.1, None])
def test_it_is_the_score_worked_out_again_without_each_group(cost):
    rows = population(6000, truth=False)
    rows = replace(rows, weight=1 + 2.0 * (rows.arm == (rows.cell > 1)))
    whole = Benchmark.from_rows(rows, merge=False)
    parts = (whole.part(whole.units.groups != group) for group in range(GROUPS))
    again = np.array([scores(part, predicted(part), cost) for part in parts])
    expected = (scores(whole, predicted(whole), cost) - again).T
    for found, plain in zip(changes(whole, predicted(whole), cost), expected, strict=True):
        assert np.linalg.norm(found - plain) < 0.05 * np.linalg.norm(plain)


@pytest.mark.parametrize("rows_per_unit", [1, 6])
def test_its_squares_sum_to_the_variance_between_data_sets(rows_per_unit):
    values, variances = [], []
    for seed in range(250):
        rows = population(1500, truth=False, seed=seed)[np.arange(1500).repeat(rows_per_unit)]
        rows = replace(rows, number=np.arange(len(rows)), unit=rows.number)
        benchmark = Benchmark.from_rows(rows, merge=False)
        values.append(scores(benchmark, predicted(benchmark), 0.1))
        variances.append(np.sum(np.square(changes(benchmark, predicted(benchmark), 0.1)), axis=1))
    np.testing.assert_allclose(np.mean(variances, axis=0), np.var(values, axis=0), rtol=0.25)
