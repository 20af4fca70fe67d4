from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raydesign.inference.benchmark import Benchmark
from raydesign.inference.qini import FRACTIONS, arm_totals, qini
from tests.builders import population


def papers_qini(scores, arm, outcome):
    """Algorithm 2 of the paper with a point per row, leaving out those that lack an arm."""
    order, points = np.argsort(-scores), [(0, 0)]
    for k in range(1, len(order) + 1):
        t, y = arm[order[:k]], outcome[order[:k]]
        if 0 < t.sum() < k:
            points.append((k / len(order), k / len(order) * (y[t == 1].mean() - y[t == 0].mean())))
    return np.array(points).T


@given(seed=st.integers(0, 999))
def test_without_ties_it_is_the_papers_algorithm(seed):
    rng = np.random.default_rng(seed)
    scores, arm, outcome = rng.random(40), rng.permutation(40) % 2, rng.normal(size=40)
    fractions, gains = papers_qini(scores, arm, outcome)
    found = qini(scores, arm_totals(arm, outcome))
    assert found.auq == pytest.approx(np.trapezoid(gains, fractions) - gains[-1] / 2)
    np.testing.assert_allclose(found.curve, np.interp(FRACTIONS, fractions, gains), atol=1e-12)


@given(seed=st.integers(0, 999))
def test_row_order_does_not_matter_and_the_data_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    scores, totals = rng.integers(3, size=60) / 2, arm_totals(np.arange(60) % 2, rng.random(60))
    before, order = (scores.copy(), totals.copy()), rng.permutation(60)
    assert qini(scores, totals).auq == pytest.approx(qini(scores[order], totals[order]).auq)
    assert np.array_equal(scores, before[0])
    assert np.array_equal(totals, before[1])
    assert qini(np.zeros(60), totals).auq == pytest.approx(0, abs=1e-15)


def test_the_exact_auq_includes_the_diagonal():
    p, rates = np.array([0.2, 0.5, 0.3]), np.array([[0.1, 0.6], [0.2, 0.3], [0.4, 0.35]])
    u = rates @ [-1, 1]
    above = sum(p[x] * p[y] * u[y] for x in range(3) for y in range(3) if u[y] > u[x])
    totals = p[:, None] * np.column_stack([np.ones((3, 2)), rates])
    assert qini(u, totals).auq == pytest.approx(above + p**2 @ u / 2 - p @ u / 2)


@pytest.mark.parametrize("treated_share", [0.5, 0.85, 0.94])
def test_a_test_set_agrees_with_the_truth_however_unequal_its_arms(treated_share):
    rows, rng = population(600_000), np.random.default_rng(1)
    arm = (rng.random(len(rows)) < treated_share).astype(int)
    outcome = (rng.random(len(rows)) < rows.truth[np.arange(len(rows)), arm]).astype(float)
    exact = Benchmark.from_rows(rows, merge=False)
    noisy = Benchmark.from_rows(replace(rows, arm=arm, outcome=outcome, truth=None), merge=False)
    uplift = 0.08 + 0.07 * rows.features[:, 0]
    assert noisy.qini(uplift).auq == pytest.approx(exact.qini(uplift).auq, abs=0.002)
    assert np.trapezoid(noisy.qini(uplift).curve, FRACTIONS) - noisy.ate / 2 == pytest.approx(
        noisy.qini(uplift).auq, abs=1e-4
    )
    truth = rows.truth @ [-1, 1]
    assert exact.erupt(uplift, 0.1) == pytest.approx(np.mean((uplift > 0.1) * (truth - 0.1)))
    assert noisy.erupt(uplift, 0.1) == pytest.approx(exact.erupt(uplift, 0.1), abs=0.004)
    assert exact.mse(uplift) == pytest.approx(np.mean((uplift - truth) ** 2))
    assert noisy.mse(uplift) == pytest.approx(exact.mse(uplift) - truth.var(), abs=0.001)


def test_a_top_that_lacks_an_arm_gives_no_nan():
    rows = population(10, truth=False)
    benchmark = Benchmark.from_rows(
        replace(rows, arm=np.repeat([1, 0], 5), outcome=np.ones(10)), merge=False
    )
    assert benchmark.qini(-np.arange(10.0)).auq == 0
    assert benchmark.erupt(2 - np.arange(10.0), 0.5) == 0


def test_merging_equal_rows_changes_no_score():
    rows = population(5000, truth=False)
    rows, part = replace(rows, features=np.round(rows.features)), np.arange(5000) % 3 == 0
    merged, plain = (
        Benchmark.from_rows(rows).part(part),
        Benchmark.from_rows(rows[part], merge=False),
    )
    assert len(merged.features) < 500
    assert merged.qini(merged.features[:, 0]).auq == pytest.approx(
        plain.qini(plain.features[:, 0]).auq
    )


def test_the_noise_floor_is_the_variance_of_the_resampled_ate():
    benchmark, rng = Benchmark.from_rows(population(truth=False)), np.random.default_rng(0)
    assert np.var([benchmark.resampled(rng).ate for _ in range(1000)]) == pytest.approx(
        benchmark.ate_noise_floor, rel=0.15
    )
