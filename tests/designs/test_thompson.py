from dataclasses import replace

import numpy as np
import pytest

from raydesign.core.errors import NotApplicableError
from raydesign.datasets.synthetic import paper_cells
from raydesign.designs.base import DesignSettings
from raydesign.designs.history import CellStatistics
from raydesign.designs.posteriors import anticipated_rates, posterior_for
from raydesign.designs.registry import design_named
from raydesign.goals.objective import Belief
from raydesign.goals.registry import objective_named
from raydesign.inference.qini import qini
from raydesign.simulation.enrolment import simulate
from tests.builders import population, problem_on


def greedy_counts(goal, shares, rates, size):
    counts = np.zeros_like(rates)
    belief = Belief(shares, rates, rates * (1 - rates), counts, 0 * rates, 0 * rates, 0.0)
    objective = objective_named(goal)
    for _ in range(size):
        counts.flat[objective.increments(belief).argmax()] += 1
    return counts


@pytest.mark.parametrize(("goal", "power"), [("ate", 1), ("mse", 0.5)])
def test_with_the_truth_known_counts_converge_to_the_optimum(goal, power):
    shares, rates = paper_cells(True)
    optimum = shares[:, None] ** power * np.sqrt(rates * (1 - rates))
    counts = greedy_counts(goal, shares, rates, 20_000)
    np.testing.assert_allclose(counts, 20_000 * optimum / optimum.sum(), rtol=0.003, atol=1.5)


def test_each_sampler_is_best_on_its_own_metric():
    shares, rates = paper_cells(True)
    truth, rng = rates @ [-1, 1], np.random.default_rng(0)
    totals = shares[:, None] * np.column_stack([np.ones_like(rates), rates])
    losses = {}
    for goal in ("mse", "ate", "auq"):
        counts = np.maximum(greedy_counts(goal, shares, rates, 3000), 1).astype(int)
        uplift = rng.binomial(counts, rates, (20_000, 20, 2)) / counts @ [-1, 1]
        losses[goal] = {
            "mse": (uplift - truth) ** 2 @ shares,
            "ate": ((uplift - truth) @ shares) ** 2,
            "auq": np.array([-qini(each, totals).auq for each in uplift[:3000]]),
        }
    for goal in losses:
        for rival in losses.keys() - {goal}:
            margin = losses[rival][goal] - losses[goal][goal]
            assert margin.mean() > 2 * margin.std() / np.sqrt(len(margin)), (goal, rival)


def test_the_informed_prior_is_the_papers_and_stays_the_prior():
    problem, _ = problem_on(population(), 1000, base_rates=(0.1, 0.3))
    seen = CellStatistics(8)
    seen.add(np.zeros(50, int), np.ones(50, int), np.repeat([1.0, 0.0], [40, 10]))
    posterior, rng = (
        posterior_for(problem, anticipated_rates(problem, DesignSettings())),
        np.random.default_rng(0),
    )
    draws = [posterior.draw(seen, seen.assigned.astype(float), rng) for _ in range(4000)]
    alpha, beta = 1 + problem.cells.shares[0] * 150, 1 + problem.cells.shares[0] * 350
    assert draws[0].prior_weight[0, 1] == pytest.approx(alpha + beta)
    assert draws[0].prior_mean[0, 1] == pytest.approx(alpha / (alpha + beta))
    assert np.mean([d.mean[0, 1] for d in draws]) == pytest.approx(
        (alpha + 40) / (alpha + beta + 50), abs=0.003
    )


def test_a_misjudged_prior_scales_the_effect_and_an_informed_one_needs_rates():
    problem, _ = problem_on(population(), 100, base_rates=(0.2, 0.3))
    assert anticipated_rates(problem, DesignSettings(prior_effect_scale=2)) == pytest.approx(
        [0.15, 0.35]
    )
    assert anticipated_rates(replace(problem, goal="ate"), DesignSettings()) is None
    with pytest.raises(NotApplicableError, match="base rates"):
        anticipated_rates(replace(problem, base_rates=None), DesignSettings(prior="informed"))


def test_the_normal_gamma_posterior_finds_each_cells_mean_and_variance():
    problem, _ = problem_on(population(cells=2), 100, outcome_type="continuous")
    rng, seen = np.random.default_rng(0), CellStatistics(2)
    cell, arm = rng.integers(2, size=(2, 40_000))
    outcome = rng.normal(100 + 10 * cell + 5 * arm, 2 + 4 * cell)
    seen.add(cell, arm, outcome)
    belief = posterior_for(problem, None).draw(seen, seen.assigned.astype(float), rng)
    np.testing.assert_allclose(
        outcome.mean() + outcome.std() * belief.mean, [[100, 105], [110, 115]], atol=0.3
    )
    np.testing.assert_allclose(outcome.var() * belief.variance, [[4, 4], [36, 36]], rtol=0.08)


def run(name, rows, budget, goal, settings=None, **known):
    problem, pool = problem_on(rows, budget, goal, **known)
    return simulate(design_named(name)(problem, settings or DesignSettings()), problem, pool, 5)


@pytest.mark.parametrize("name", ["thompson", "auto"])
@pytest.mark.parametrize("goal", ["ate", "mse", "auq", "erupt"])
def test_the_outcomes_units_do_not_change_the_picks(name, goal):
    rows = population(truth=False, outcome_type="continuous")
    picks = [
        run(
            name,
            replace(rows, outcome=shift + scale * rows.outcome),
            400,
            goal,
            outcome_type="continuous",
            cost=0.05 * scale,
            base_rates=(shift + 0.15 * scale, shift + 0.25 * scale),
        ).numbers.tolist()
        for shift, scale in ((0, 1), (32, 1800), (0, 1e-6))
    ]
    assert picks[0] == picks[1] == picks[2]


def test_a_batch_is_planned_without_its_own_outcomes():
    rows = population(truth=False)
    flipped, settings = replace(rows, outcome=1 - rows.outcome), DesignSettings(batch_size=100)
    one, other = (run("thompson", each, 200, "auq", settings).numbers for each in (rows, flipped))
    assert np.array_equal(one[:100], other[:100])
    assert not np.array_equal(one[100:], other[100:])
    assert len(np.unique(rows.cell[one[:100]])) > 3


def test_one_run_serves_smaller_sizes_only_under_the_uniform_prior():
    rows = population()
    assert np.array_equal(
        run("thompson", rows, 300, "ate").numbers[:100], run("thompson", rows, 100, "ate").numbers
    )
    problem, _ = problem_on(rows, 100, "auq", base_rates=(0.1, 0.2))
    assert not design_named("thompson")(problem, DesignSettings()).nested
