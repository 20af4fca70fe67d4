from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chisquare

from raydesign.core.pool import Pool
from raydesign.designs.auto import Auto
from raydesign.designs.base import DesignSettings
from raydesign.designs.history import CellStatistics, History
from raydesign.designs.lessons import PersonModel
from raydesign.designs.shortlist import chances_of_being_kept
from raydesign.designs.simulate import simulate
from raydesign.designs.systematic import FLOOR
from tests.builders import population, problem_on


def run(rows, budget, goal="auq", **known):
    problem, pool = problem_on(rows, budget, goal, **known)
    return simulate(Auto(problem, DesignSettings()), problem, pool, 0), problem, pool


def test_a_shortlist_is_uniform_over_those_not_yet_enrolled():
    rows = population(40, cells=2)
    pool, enrolled = Pool.in_memory(rows, 2), np.arange(0, 40, 3)
    taken, counts = np.bincount(rows.cell[enrolled]), np.zeros(40)
    for seed in range(1000):
        positions, features = pool.shortlist(
            seed, np.array([0, 1, 0, 0]), taken, lambda rows: np.isin(rows.number, enrolled)
        )
        listed = pool.take(positions)
        assert listed.cell.tolist() == [0, 1, 0, 0]
        assert np.array_equal(listed.features, features)
        counts[listed.number] += 1
    assert (counts.sum(), counts[enrolled].sum()) == (4000, 0)
    for cell in (0, 1):
        assert (
            chisquare(np.delete(counts, enrolled)[np.delete(rows.cell, enrolled) == cell])[1] > 0.01
        )


@pytest.mark.parametrize("truth", [True, False])
def test_logged_chances_undo_the_choice_of_people(truth):
    """Horvitz and Thompson's estimate of what the design prefers, which unweighted is far off."""
    rows = population(6000, truth=truth)
    begun, problem, pool = run(rows, 300)
    statistics, sample = CellStatistics(len(problem.cells)), begun.sample
    statistics.add(sample.cell, sample.arm, sample.outcome)
    taken = np.bincount(pool.strata(sample.cell, sample.arm), minlength=len(pool.stratum_sizes))

    def shortlist(cells, arms, seed):
        strata = pool.strata(cells, arms)
        return pool.shortlist(seed, strata, taken, lambda rows: np.isin(rows.number, begun.numbers))

    history, rng = History(statistics, lambda: sample, None, shortlist), np.random.default_rng(0)
    weighted, plain, left = [], [], np.delete(rows.features, begun.numbers, axis=0)
    for _ in range(300):
        batch = Auto(problem, DesignSettings()).plan(history, 100, rng)
        assert abs(batch.arms.sum() - 50) <= 12
        squares = np.sum(pool.take(batch.positions).features ** 2, axis=1)
        weighted.append(np.sum(squares / batch.probability) / 2 / len(left))
        plain.append(squares.mean())
    expected = np.sum(left**2, axis=1).mean()
    assert np.mean(weighted) == pytest.approx(expected, abs=3 * np.std(weighted) / 300**0.5)
    assert np.mean(plain) > 1.5 * expected


def test_chances_of_being_kept_stay_between_the_floor_and_one():
    chances = chances_of_being_kept(np.append([1, 1, 0.001], np.zeros(37)), 5)
    assert chances.sum() == pytest.approx(5)
    np.testing.assert_allclose(chances[:3], 1)
    assert chances.min() >= FLOOR * 5 / 40


@pytest.mark.parametrize("outcome_type", ["binary", "continuous"])
def test_a_lesson_is_the_fall_in_variance_that_the_person_brings(outcome_type):
    rows = population(5000, outcome_type=outcome_type)
    sample = run(rows, 3000, outcome_type=outcome_type)[0].sample
    model = PersonModel.fit(sample, np.zeros(3), outcome_type == "binary")
    people, stakes = model.on(rows.features[:20]), np.linspace(0, 1, 20)
    falls = np.zeros(20)
    for person, arm in np.ndindex(20, 2):
        row = np.append(people.columns[person], people.columns[person] * (arm - 0.5))
        learned = np.outer(row, row) * people.slope[person, arm] / model.noise
        after = replace(model, covariance=np.linalg.inv(np.linalg.inv(model.covariance) + learned))
        falls[person] += stakes @ (model.doubt(people.gradients) - after.doubt(people.gradients))
    lessons = model.lessons(people, people.gradients, stakes)
    np.testing.assert_allclose(lessons / lessons.sum(), falls / falls.sum(), rtol=0.02)


def test_for_a_policy_it_leans_towards_the_uplift_at_which_the_decision_changes():
    rows = population(60_000, outcome_type="continuous")

    def mean_uplift(cost):
        numbers = run(rows, 4000, "erupt", outcome_type="continuous", cost=cost)[0].numbers
        return np.mean(rows.truth[numbers[-2000:]] @ [-1, 1])

    assert mean_uplift(0.2) > mean_uplift(0.0) + 0.03


def test_the_rows_that_it_reads_do_not_grow_with_the_population(monkeypatch):
    read, take = [], Pool.take
    monkeypatch.setattr(Pool, "take", lambda self, at: read.append(len(at)) or take(self, at))
    for size in (10_000, 200_000):
        read.clear()
        run(population(size), 500)
        assert sum(read) < 12 * 500
