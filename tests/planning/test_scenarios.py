from dataclasses import replace

import numpy as np
import pytest

from raydesign.core.direction import Direction
from raydesign.core.rows import Rows
from raydesign.data.experiment import sample_of_trial
from raydesign.data.historical import HistoricalData
from raydesign.planning.pilot import Pilot
from raydesign.simulation.population import PopulationSample
from raydesign.simulation.scenarios import NAMED, Scenario

FEATURES = np.random.default_rng(0).normal(size=(20_000, 4)).astype(np.float32)


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize(("base", "sd"), [(0.02, None), (0.9, None), (-40, 5)])
def test_outcomes_have_the_stated_mean_deviation_and_effects(name, base, sd):
    scenario, rng = Scenario.named(name, base, sd, True), np.random.default_rng(1)
    means = scenario.means(FEATURES, np.array([0.03, -0.01]), rng)
    assert means.mean(axis=0) == pytest.approx([base, base + 0.03, base - 0.01], abs=1e-6)
    outcomes = scenario.outcomes(means, np.arange(len(means)), rng)[:, 0]
    assert outcomes.std() == pytest.approx(sd or np.sqrt(base * (1 - base)), rel=0.06)
    if sd:
        assert means[:, 0].var() / sd**2 == pytest.approx(NAMED[name][0], abs=1e-6)
        assert (means[:, 1] - means[:, 0]).std() == pytest.approx(0.03 * NAMED[name][1], abs=1e-6)
    else:
        assert 0 <= means.min() <= means.max() <= 1


def test_only_a_segment_has_its_effect():
    inside = FEATURES[:, 0] > 1
    scenario = replace(Scenario.named("nothing", 0.2, None, True), segment=1.0 * inside)
    means = scenario.means(FEATURES, np.array([0.05]), np.random.default_rng(0))
    assert means[:, 1] - means[:, 0] == pytest.approx(inside * 0.05 / inside.mean())
    assert scenario.largest_effect(FEATURES, 1) == pytest.approx(0.8 * inside.mean(), rel=0.06)


def test_a_sample_stands_for_a_larger_population_with_each_person_distinct():
    people = PopulationSample.of(FEATURES[:100], (FEATURES[:100, 0] > 0) * 7, None, 2, 1000)
    pool = people.pool(1000)
    everyone = pool.everyone()
    assert len(set(everyone.number)) == 1000
    assert np.array_equal(everyone.features, FEATURES[people.row_of(everyone.number)])
    assert pool.cells.shares @ pool.cells.means == pytest.approx(FEATURES[:100].mean(0), abs=1e-5)


def pilot(size, spread, seed):
    rng = np.random.default_rng(seed)
    features, arm = FEATURES[:size], rng.integers(2, size=size)
    outcome = features[:, 0] + arm * (0.3 + spread * features[:, 1]) + rng.normal(size=size)
    trial = sample_of_trial(Rows(np.arange(size), features, 0 * arm, arm, outcome), None)
    return Pilot(HistoricalData(trial, Direction("continuous"), seed, ()), ["a", "b"])


def test_a_pilots_luck_is_rarely_taken_for_differences_between_people():
    assert sum(pilot(300, 0, seed).departures(FEATURES[:9]) is not None for seed in range(15)) <= 2


def test_real_differences_are_found_and_not_overstated():
    found = pilot(3000, 0.4, 0)
    departures = found.departures(FEATURES)[:, 0]
    assert np.corrcoef(departures, FEATURES[:, 1])[0, 1] > 0.9
    assert 0.25 < departures.std() < 0.42
    assert 0.15 < found.cautious_effects()[0] < found.effects[0]
