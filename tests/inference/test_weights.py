"""Weights, periods and shrinkage beside what they must equal."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.regression.mixed_linear_model import MixedLM

from raydesign.core.attrition import lost_batches
from raydesign.core.outliers import capped, pulled_in, restored
from raydesign.core.problem import Cells, Problem
from raydesign.core.sample import Sample
from raydesign.inference.aipw import AIPW
from raydesign.inference.periods import periods_of
from raydesign.inference.policy import at_random
from raydesign.inference.shrinkage import group_means
from tests.builders import population
from tests.inference.test_aipw import rct_sample


def evidence_without(lost, sample, problem):
    sample = replace(sample, outcome=np.where(lost, np.nan, sample.outcome))
    return AIPW(sample, problem, np.random.default_rng(0))


@pytest.mark.parametrize("batch", [0, 2])
def test_an_rct_that_lost_a_batch_weighs_the_rest_equally(batch):
    sample, problem = rct_sample(population(800), 800, batches=4)
    weights = evidence_without(sample.batch == batch, sample, problem).unit_weights()
    np.testing.assert_allclose(weights, (sample.batch != batch) * 2 / 600, rtol=0.01)


def two_cells(counts):
    """Everybody is enrolled. `counts` has each batch's people in each cell, and the treatment adds
    1 in the second cell alone."""
    counts = np.array(counts)
    sizes, left = counts.sum(axis=0), counts[::-1].cumsum(axis=0)[::-1]
    batch, cell = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 2)
    arm, half = np.arange(len(cell)) % 2, np.full(len(cell), 0.5)
    chance = half * counts[batch, cell] / left[batch, cell]
    sample = Sample(np.zeros((len(cell), 1)), cell, arm, 1.0 * arm * cell, batch, chance, half)
    return sample, Problem("ate", "continuous", len(cell), Cells(sizes, np.zeros((2, 1))), None)


def test_cells_that_a_lost_batch_favoured_are_made_up_for():
    sample, problem = two_cells([[200, 200], [100, 700], [700, 100]])
    evidence = evidence_without(sample.batch == 1, sample, problem)
    assert evidence.latest().each[0].estimate == pytest.approx(0.5, abs=0.005)
    assert evidence.unrepresented == 0


def test_a_cell_that_only_a_lost_batch_drew_from_is_reported():
    sample, problem = two_cells([[100, 200], [700, 0]])
    assert evidence_without(sample.batch == 0, sample, problem).unrepresented == pytest.approx(0.2)


def test_a_small_batch_without_outcomes_is_lost_only_beyond_chance():
    assert lost_batches([2] * 50, [0, 1, 2, 1, 2] * 10) == []
    assert lost_batches([4] * 50, [4] * 49 + [0]) == [49]
    assert lost_batches([450, 450, 100], [0, 0, 60]) == [0, 1]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(1, 60), min_size=1, max_size=30))
def test_periods_are_runs_of_whole_batches_that_are_large_enough(sizes):
    batch = np.repeat(2 * np.arange(len(sizes)), sizes)
    period = periods_of(batch, 40)
    assert set(np.diff(period)[np.diff(batch) == 0]) <= {0}
    assert set(np.diff(period)) <= {0, 1}
    assert np.bincount(period).min() >= min(40, len(batch))
    assert min(sizes) < 40 or period.max() == len(sizes) - 1


def test_group_means_are_those_of_a_mixed_model():
    rng, group = np.random.default_rng(0), np.arange(3000) % 200
    values = rng.normal(size=200)[group] + 3 * rng.normal(size=3000)
    values -= values.mean()
    theirs = MixedLM(values, np.ones(3000), group).fit().random_effects
    theirs = [each.iloc[0] for each in theirs.values()]
    assert group_means(values, group, 200) == pytest.approx(theirs, rel=0.06)


def test_far_values_keep_their_order_and_can_be_restored():
    values = np.append(-np.geomspace(1e7, 0.1, 80), np.geomspace(0.1, 1e7, 80))
    stored = pulled_in(values.copy(), 4).astype(np.float32)
    assert np.all(np.diff(stored) > 0)
    assert np.abs(stored).max() < 8.02
    assert np.abs(capped(stored, np.array([4.0]))).max() == 8
    assert restored(stored, 4) == pytest.approx(values, rel=1e-3)


def test_a_random_share_fills_the_budget_and_never_passes_it():
    rng = np.random.default_rng(0)
    costs = np.sort(rng.random(5000)).astype(np.float32)
    chosen = at_random(costs, 0.1, rng)
    assert 499 < costs[chosen].sum() <= 500
    assert costs[chosen].mean() == pytest.approx(0.5, abs=0.03)
    assert at_random(costs, 0.6, rng).all()
    assert not at_random(costs + 1, 0, rng).any()
