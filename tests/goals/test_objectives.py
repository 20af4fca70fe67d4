"""The kernels against the paper's formulas, written out plainly."""

import math
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.special import erf

from raydesign.designs import thompson
from raydesign.designs.base import Sharding, map_here
from raydesign.designs.thompson import Selector
from raydesign.goals.objective import Belief
from raydesign.goals.registry import objective_named


def bias_and_variance(b, n):
    bias = (b.prior_weight * b.prior_mean - b.prior_weight * b.mean) / (b.prior_weight + n)
    return bias[:, 1] - bias[:, 0], (b.variance * n / (b.prior_weight + n) ** 2).sum(axis=1)


def f_mse(b, n):
    bias, variance = bias_and_variance(b, n)
    return -b.shares @ (bias**2 + variance)


def f_ate(b, n):
    bias, variance = bias_and_variance(b, n)
    return -((b.shares @ bias) ** 2) - b.shares**2 @ variance


def f_auq(b, n):
    u, s2, p = b.mean[:, 1] - b.mean[:, 0], (b.variance / (n + 1)).sum(axis=1), b.shares
    pairs = [(x, y) for x in range(len(p)) for y in range(len(p)) if x != y]
    return sum(
        p[x] * p[y] * u[y] * (1 + erf((u[y] - u[x]) / math.sqrt(2 * (s2[x] + s2[y])))) / 2
        for x, y in pairs
    )


def f_erupt(b, n):
    mu, s2 = b.mean[:, 1] - b.mean[:, 0] - b.cost, (b.variance / (n + 1)).sum(axis=1)
    return np.sum(b.shares / 2 * (1 + erf(mu / np.sqrt(2 * s2))) * mu)


FORMULAS = {"mse": f_mse, "ate": f_ate, "auq": f_auq, "erupt": f_erupt}
EXTREME_RATES = st.one_of(
    st.floats(1e-4, 1 - 1e-4), st.floats(1e-4, 1e-3), st.floats(1 - 1e-3, 1 - 1e-4)
)
EXTREME_COUNTS = st.one_of(st.integers(0, 5), st.integers(0, 10**6), st.just(10**6))


@st.composite
def beliefs(draw, rates=st.floats(0.01, 0.99), counts=st.integers(0, 60), most=6):  # noqa: B008
    k = draw(st.integers(2, most))

    def matrix(elements):
        return np.array(draw(st.lists(elements, min_size=2 * k, max_size=2 * k)), float).reshape(
            k, 2
        )

    shares, mean = matrix(st.floats(0.001, 1))[:, 0], matrix(rates)
    prior = matrix(st.floats(0.05, 0.95)), matrix(st.floats(0.5, 30))
    return Belief(
        shares / shares.sum(),
        mean,
        mean * (1 - mean),
        matrix(counts),
        *prior,
        draw(st.floats(-0.2, 0.2)),
    )


@pytest.mark.parametrize("goal", FORMULAS)
@given(belief=beliefs())
def test_increments_are_the_formula_at_n_plus_one_less_that_at_n(goal, belief):
    f, steps = FORMULAS[goal], np.eye(belief.counts.size).reshape(-1, *belief.counts.shape)
    expected = [f(belief, belief.counts + step) - f(belief, belief.counts) for step in steps]
    found = objective_named(goal).increments(belief).ravel()
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-14)


@pytest.mark.parametrize("goal", ["mse", "ate"])
def test_expected_errors_match_simulation(goal):
    rng = np.random.default_rng(0)
    shares, rate = np.array([0.5, 0.3, 0.2]), rng.uniform(0.1, 0.9, (3, 2))
    n, alpha, weight = rng.integers(1, 12, (3, 2)), np.full((3, 2), 2.0), np.full((3, 2), 7.0)
    belief = Belief(shares, rate, rate * (1 - rate), np.zeros((3, 2)), alpha / weight, weight, 0.0)
    # The expected error at n is that of the prior alone, less the kernel's increments on the way.
    expected = -FORMULAS[goal](belief, belief.counts)
    for place in np.repeat(np.arange(6), n.ravel()):
        expected -= objective_named(goal).increments(belief).flat[place]
        belief.counts.flat[place] += 1
    error = ((alpha + rng.binomial(n, rate, (200_000, 3, 2))) / (weight + n) - rate) @ [-1, 1]
    losses = error**2 @ shares if goal == "mse" else (error @ shares) ** 2
    assert losses.mean() == pytest.approx(expected, abs=4 * losses.std() / math.sqrt(len(losses)))


def gains_by_quadrature(goal, b):
    """The integral of the derivative in the variance, in which nothing cancels."""
    u, s2 = b.mean[:, 1] - b.mean[:, 0], (b.variance / (b.counts + 1)).sum(axis=1)
    drop = b.variance / ((b.counts + 1) * (b.counts + 2))
    gap, pair, others = (
        (u[:, None] - u, s2[:, None] + s2, b.shares)
        if goal == "auq"
        else (u[:, None] - b.cost, s2[:, None], np.ones(1))
    )

    def slope(along):
        v = pair[:, None] - along * drop[:, :, None]
        z2 = gap[:, None] ** 2 / v
        return z2 * np.exp(-z2 / 2) / np.sqrt(8 * np.pi * v) @ others

    return b.shares[:, None] * drop * quad_vec(slope, 0, 1, epsabs=0, epsrel=1e-7, limit=30)[0]


@pytest.mark.parametrize("goal", ["auq", "erupt"])
@settings(max_examples=120)
@given(belief=beliefs(EXTREME_RATES, EXTREME_COUNTS, most=14), closed=st.integers(0, 3))
def test_the_fast_pick_is_within_a_thousandth_of_the_best(goal, belief, closed):
    available = np.arange(belief.mean.size).reshape(-1, 2) >= closed
    gains = gains_by_quadrature(goal, belief)
    pick = Selector(objective_named(goal), Sharding()).pick(
        belief, available, np.random.default_rng(0)
    )
    assert available[pick]
    assert gains[pick] >= 0.999 * gains[available].max() - 1e-300


def test_a_vanishing_gap_does_not_cancel():
    half = np.full((2, 2), 0.5)
    belief = Belief(half[0], half, half / 2, np.array([[0.0, 0], [0, 1]]), half, half, 1e-100)
    np.testing.assert_allclose(
        objective_named("erupt").increments(belief), gains_by_quadrature("erupt", belief), rtol=1e-5
    )


def random_belief(k, most_count, seed):
    rng = np.random.default_rng(seed)
    mean, ones = rng.beta(2, 20, (k, 2)), np.ones((k, 2))
    counts = rng.integers(most_count + 1, size=(k, 2)).astype(float)
    return Belief(
        rng.dirichlet(np.full(k, 5.0)), mean, mean * (1 - mean), counts, ones / 2, 2 * ones, 0.01
    )


@pytest.mark.parametrize("goal", FORMULAS)
@pytest.mark.parametrize("most_count", [0, 30, 10**6])
def test_a_pick_among_many_cells_is_the_argmax_on_any_shards(goal, most_count):
    objective, everyone = objective_named(goal), np.ones((300, 2), bool)
    for seed in range(5):
        belief = random_belief(300, most_count, seed)
        best = divmod(int(objective.increments(belief).argmax()), 2)
        for shards in (1, 3):
            assert (
                Selector(objective, Sharding(shards)).pick(
                    belief, everyone, np.random.default_rng(0)
                )
                == best
            )


@pytest.mark.parametrize("shards", [1, 3])
def test_ties_are_broken_at_random(shards):
    half = np.full((4, 2), 0.5)
    belief = Belief(np.full(4, 0.25), half, half / 2, 0 * half, half, 4 * half, 0.0)
    selector, rng = Selector(objective_named("auq"), Sharding(shards)), np.random.default_rng(0)
    assert len({selector.pick(belief, half > 0, rng) for _ in range(100)}) == 8


def test_memory_grows_with_the_cells_not_their_square():
    belief, everyone = random_belief(20_000, 30, 0), np.ones((20_000, 2), bool)
    tracemalloc.start()
    Selector(objective_named("auq"), Sharding()).pick(belief, everyone, np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 20_000 * 8 < peak < 20_000 * 400


def test_only_slow_picks_are_sent_out(monkeypatch):
    belief, everyone = random_belief(30, 30, 0), np.ones((30, 2), bool)
    now, step, sent = [0.0], [0.0], []

    def clock():
        now[0] += step[0]
        return now[0]

    def send(*work):
        sent[-1] = True
        return map_here(*work)

    monkeypatch.setattr(thompson, "time", SimpleNamespace(perf_counter=clock))
    selector = Selector(objective_named("auq"), Sharding(2, send, above_seconds=0.05))
    for step[0] in (1, 0.01, 1, 1, 1, 0.01, 0.01):
        sent.append(False)
        selector.pick(belief, everyone, np.random.default_rng(0))
    assert sent == [False, False, False, False, True, True, False]
