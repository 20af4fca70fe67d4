import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raydesign.inference.ranking import best_first


def check(scores):
    order, last_of_tie = best_first(scores)
    np.testing.assert_array_equal(order, np.argsort(-scores, kind="stable"))
    ranked = scores[order]
    np.testing.assert_array_equal(last_of_tie, np.append(ranked[1:] != ranked[:-1], True))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_any_doubles_are_ordered_as_numpy_orders_them(values):
    check(np.array([*values, 0.0, -0.0, *values]))


@pytest.mark.parametrize("size", [1, 2, 255, 256, 257, 5000])
@pytest.mark.parametrize("steps", [1, 3, 100_000])
def test_scores_that_differ_only_in_their_last_bits_are_told_apart(size, steps):
    rng = np.random.default_rng(size)
    check(rng.choice([-0.3, 0.1, 7.0], size) * (1 + rng.integers(steps, size=size) * 2.0**-52))
