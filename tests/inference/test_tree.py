import itertools

import numpy as np
import pytest

from raydesign.inference.policy import best_arm, own
from raydesign.inference.tree import fit_tree

X = np.random.default_rng(0).random((3000, 3))
ANSWERS = np.column_stack([X[:, c] <= cut for c in range(3) for cut in (0.25, 0.5, 0.75)])
EVEN = np.full(len(X), 1 / len(X))


def arms_of(gains, cost=0.0, spend=None, share=EVEN):
    tree = fit_tree(ANSWERS, gains, np.full(gains.shape, cost), share, spend)
    return tree.arms(ANSWERS), len(list(tree.leaves()))


@pytest.mark.parametrize(
    ("gaining", "leaves"),
    [
        ((X[:, 0] > 0.5) ^ (X[:, 1] > 0.5), 4),
        ((X[:, 0] > 0.25) & (X[:, 0] <= 0.5), 3),
        ((X[:, 0] > 0.25) & (X[:, 1] > 0.25) & (X[:, 2] <= 0.5), 4),
        (X[:, 0] >= 0, 1),
    ],
    ids=["exclusive or", "band", "corner", "everybody"],
)
def test_it_finds_a_shape_that_no_one_question_shows(gaining, leaves):
    arms, found = arms_of(np.where(gaining, 1.0, -1.0)[:, None])
    assert (np.array_equal(arms, gaining), found) == (True, leaves)


def test_it_is_about_as_good_as_every_tree_of_depth_two():
    gains = np.column_stack([X[:, 0] - X[:, 1], np.sin(6 * X[:, 2]) / 2])
    net = np.insert(gains, 0, 0, axis=1) / len(X)

    def split(rows, question):
        return sum(net[rows & (ANSWERS[:, question] == said)].sum(0).max() for said in (0, 1))

    best = max(
        split(ANSWERS[:, root], left) + split(~ANSWERS[:, root], right)
        for root, left, right in itertools.product(range(9), repeat=3)
    )
    assert best * 0.99 <= own(gains, arms_of(gains)[0]).mean()
    assert own(gains, arms_of(gains)[0]).mean() < own(gains, best_arm(gains, 0 * gains)).mean()


def test_a_budget_keeps_the_best_buys():
    arms, _ = arms_of(X[:, :1] + 0.2, cost=0.1, spend=0.03)
    assert np.array_equal(arms, X[:, 0] > 0.75)


def test_rounding_does_not_choose_between_questions():
    def tree(gains):
        return fit_tree(ANSWERS, gains, np.zeros(gains.shape), EVEN)

    rng = np.random.default_rng(1)
    for _ in range(200):
        gains = np.sin(6 * X) @ rng.normal(size=(3, 1)) + rng.normal()
        assert tree(gains) == tree(gains * (1 + 1e-7 * rng.normal(size=gains.shape)))
