import numpy as np
import pytest
from scipy.optimize import linprog

from raydesign.inference.policy import best_arm, own, total, within_budget


def linear_programme(gains, costs, per_head):
    units, treatments = gains.shape
    limits = np.vstack([np.kron(np.eye(units), np.ones(treatments)), costs.ravel()])
    return -linprog(-(gains - costs).ravel(), limits, [*[1] * units, per_head * units]).fun


def scores(kind, rng, units=150, treatments=4):
    gains = rng.normal(0.05, 0.1, (units, treatments)).astype(np.float32)
    costs = np.tile(rng.uniform(0, 0.08, treatments), (units, 1))
    if kind == "own costs":
        costs = rng.uniform(-0.01, 0.1, gains.shape)
    if kind == "ties":
        gains = gains[rng.integers(3, size=units)]
    if kind == "a free arm":
        costs[:, 1] = 0
    return gains, costs


@pytest.mark.parametrize("kind", ["plain", "own costs", "ties", "a free arm"])
@pytest.mark.parametrize("per_head", [0, 0.002, 0.01, 0.025, 1])
def test_a_budget_is_used_as_a_linear_programme_would_but_for_one_unit(kind, per_head):
    for seed in range(5):
        gains, costs = scores(kind, np.random.default_rng(seed))
        treat = within_budget(gains, costs, per_head)
        assert total(costs, treat) <= per_head * len(gains) + 1e-9
        short = linear_programme(gains, costs, per_head) - total(gains - costs, treat)
        assert -1e-6 < short < (gains - costs).max()


def test_without_a_budget_each_unit_gets_its_best_arm_net_of_cost():
    gains, costs = np.array([[0.3, 0.4], [0.1, 0.5], [0.1, 0.1]]), np.tile([0.1, 0.3], (3, 1))
    treat = best_arm(gains, costs)
    assert treat.tolist() == [1, 2, 0]
    assert own(gains, treat).tolist() == [0.3, 0.5, 0]
