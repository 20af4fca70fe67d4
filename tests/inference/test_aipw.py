"""Bias and coverage by simulation, in the situations that break simpler estimators."""

from dataclasses import replace

import numpy as np
import pytest

from raydesign.designs.auto import Auto
from raydesign.designs.base import DesignSettings
from raydesign.designs.history import CellStatistics, History
from raydesign.designs.registry import design_named
from raydesign.inference.aipw import AIPW
from raydesign.learners.registry import learner_named
from raydesign.simulation.enrolment import simulate
from tests.builders import population, problem_on

TRIALS = 300


class UnevenAndLate(Auto):
    """Batches of very different sizes, each planned before the last one's outcomes are in."""

    def batch_sizes(self):
        return [150, 3, 40, 1, 306]

    def plan(self, history, n, rng):
        sample, late = history.sample(), CellStatistics(8)
        late.add(
            sample.cell,
            sample.arm,
            np.where(sample.batch < sample.batch.max(initial=0), sample.outcome, np.nan),
        )
        return super().plan(History(late, None, None), n, rng)


def lose_more_of_the_treated(sample, rng):
    lost = rng.random(len(sample)) < np.where(sample.arm, 0.4, 0.1)
    return replace(sample, outcome=np.where(lost, np.nan, sample.outcome))


@pytest.mark.parametrize(
    ("design", "goal", "size", "outcome_type", "spoil"),
    [
        pytest.param(Auto, "ate", 20_000, "binary", None, id="plain"),
        pytest.param(Auto, "auq", 650, "binary", None, id="cells run out"),
        pytest.param(UnevenAndLate, "erupt", 2000, "continuous", None, id="uneven and late"),
        pytest.param(Auto, "mse", 5000, "binary", lose_more_of_the_treated, id="lost outcomes"),
    ],
)
def test_the_estimate_is_unbiased_and_its_intervals_cover(design, goal, size, outcome_type, spoil):
    rows = population(size, outcome_type=outcome_type)
    problem, pool = problem_on(rows, 500, goal, outcome_type=outcome_type, cost=0.1)
    truth, rng = np.mean(rows.truth @ [-1, 1]), np.random.default_rng(0)
    errors, covered, missed = [], [], []
    for trial in range(2 * TRIALS):
        sample = simulate(design(problem, DesignSettings()), problem, pool, trial).sample
        evidence = AIPW(spoil(sample, rng) if spoil else sample, problem, rng)
        final = evidence.latest().intervals()[0]
        errors.append(final.estimate - truth)
        covered.append(final.low <= truth <= final.high)
        if trial < TRIALS:  # Each look is an analysis of its own.
            looks = [look.anytime_intervals(500)[0] for look in evidence.looks()]
            missed.append(any(not look.low <= truth <= look.high for look in looks))
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(len(errors))
    assert 0.915 < np.mean(covered) < 0.99
    assert np.mean(missed) < 0.05


def rct_sample(rows, budget, batches=1, outcome_type="binary"):
    problem, pool = problem_on(rows, budget, "ate", outcome_type=outcome_type)
    design = design_named("rct")(problem, DesignSettings())
    design.batch_sizes = lambda: [budget // batches] * batches
    return simulate(design, problem, pool, 0).sample, problem


def test_an_rct_in_batches_weighs_all_units_equally():
    evidence = AIPW(*rct_sample(population(1000), 800, batches=8), np.random.default_rng(0))
    np.testing.assert_allclose(evidence.unit_weights(), 2 / 800)


def test_adjustment_removes_what_the_features_explain():
    rows = population(outcome_type="continuous", truth=False)
    sample, problem = rct_sample(
        replace(rows, outcome=rows.outcome + rows.features[:, 1]), 1000, outcome_type="continuous"
    )
    adjusted, plain = (
        learner_named(n).estimate_ate(sample, problem, np.random.default_rng(0))
        for n in ("auto", "difference")
    )
    assert adjusted.high - adjusted.low < 0.35 * (plain.high - plain.low)


def test_a_look_is_what_an_analysis_would_have_found_then():
    sample, problem = rct_sample(population(), 600, batches=6)
    then = AIPW(sample[:300], problem, np.random.default_rng(0)).latest().each[0]
    pending = replace(sample, outcome=np.where(sample.batch < 3, sample.outcome, np.nan))
    for later in (
        AIPW(sample, problem, np.random.default_rng(0)).looks()[2].each[0],
        AIPW(pending, problem, np.random.default_rng(0)).latest().each[0],
    ):
        assert (later.estimate, later.variance) == pytest.approx((then.estimate, then.variance))


def test_a_sample_without_events_claims_no_certainty():
    rows = population(truth=False)
    look = (
        AIPW(*rct_sample(replace(rows, outcome=0 * rows.outcome), 200), np.random.default_rng(0))
        .latest()
        .each[0]
    )
    assert look.interval().high > 3 / 100
    assert look.anytime_interval(200).high == np.inf
