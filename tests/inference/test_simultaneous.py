import numpy as np
import pytest
from scipy.stats import dunnett

from raydesign.designs.auto import Auto
from raydesign.designs.base import DesignSettings
from raydesign.designs.randomised import Rct
from raydesign.inference.aipw import AIPW
from raydesign.inference.intervals import Confidence
from raydesign.inference.simultaneous import winner
from raydesign.inference.stratified import StratumTotals
from raydesign.learners.means import Difference
from raydesign.simulation.enrolment import simulate
from tests.builders import problem_on, several_arms


def test_intervals_from_plain_means_are_dunnetts():
    rows = several_arms([0, 0.02, 0.05, 0], 40_000, truth=False, outcome_type="continuous")
    problem, pool = problem_on(rows, 30_000, "ate", outcome_type="continuous")
    sample = simulate(Rct(problem, DesignSettings()), problem, pool, 0).sample
    assert np.bincount(sample.arm).tolist() == [6000] * 5
    small_control = rows[(rows.arm > 0) | (rows.number % 3 == 0)]
    for data, found in (
        (sample, Difference().estimate_ate(sample, problem, None)),
        (small_control, StratumTotals.of(small_control).effects()),
    ):
        control, *treated = (data.outcome[data.arm == arm] for arm in range(5))
        low, high = dunnett(*treated, control=control, rng=0).confidence_interval()
        assert [each.estimate for each in found] == pytest.approx((low + high) / 2)
        assert [each.high - each.low for each in found] == pytest.approx(high - low, rel=0.015)


@pytest.mark.parametrize(("lead", "most_understated"), [(0, 0.06), (2, 0.6), (10, 0.06)])
def test_a_winner_is_not_overstated(lead, most_understated):
    rng, truth, sd = np.random.default_rng(0), np.array([0, 0, 0, lead]), np.array([1, 1.5, 1, 0.8])
    raw, corrected = [], []
    for gains in truth + sd * rng.standard_normal((3000, 4)):
        best, bias = winner(gains, sd**2)
        raw.append(gains[best] - truth[best])
        corrected.append(raw[-1] - bias)
    assert -most_understated < np.mean(corrected) < 0.08
    assert lead or np.mean(raw) > 1


@pytest.mark.parametrize(
    ("lifts", "outcome_type", "lost"),
    [([0] * 4, "binary", 0), ([0, 0, 0, 0.3], "binary", 0.2), ([0, 0.3], "continuous", 0)],
)
def test_intervals_hold_together_while_auto_drops_arms(lifts, outcome_type, lost):
    rows = several_arms(lifts, 8000, outcome_type=outcome_type)
    problem, pool = problem_on(rows, 1000, "erupt", outcome_type=outcome_type)
    rng, trials, errors, covered, missed = np.random.default_rng(0), 150, [], [], []

    beaten = []

    def holds(intervals):
        return all(e.low <= lift <= e.high for e, lift in zip(intervals, lifts, strict=True))

    for trial in range(trials):
        design = Auto(problem, DesignSettings(batch_size=250))
        sample = simulate(design, problem, pool, trial).sample
        sample.outcome[rng.random(len(sample)) < lost] = np.nan
        evidence = AIPW(sample, problem, rng)
        final = evidence.latest().intervals()
        errors.append(np.subtract([each.estimate for each in final], lifts))
        covered.append(holds(final))
        looks, free = evidence.latest(), np.zeros(len(lifts))
        beaten.append(len(lifts) - len(looks.rivals(looks.best(free)[0], free, Confidence())))
        missed.append(not all(holds(look.anytime_intervals(1000)) for look in evidence.looks()))
    assert np.all(np.abs(np.mean(errors, axis=0)) < 3.3 * np.std(errors, axis=0) / np.sqrt(trials))
    assert 0.9 < np.mean(covered) < 0.995
    assert np.mean(missed) < 0.05
    assert (
        np.mean(np.equal(beaten, len(lifts))) > 0.3 if any(lifts) else np.count_nonzero(beaten) < 12
    )
