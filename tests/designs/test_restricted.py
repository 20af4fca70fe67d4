import itertools

import numpy as np
import pytest

from raydesign.designs.restricted import balanced_arms, clusters_within


def arrivals(shares, sizes, strata=4000, seed=0):
    """Many strata side by side. Returns the arms, shape (strata, people)."""
    rng, shares = np.random.default_rng(seed), np.array(shares)
    deficits, found = np.zeros((strata, len(shares))), []
    for size in sizes:
        arms, deficits = balanced_arms(np.repeat(np.arange(strata), size), shares, deficits, rng)
        found.append(arms.reshape(strata, size))
    return np.hstack(found)


def test_single_arrivals_follow_the_ehrenfest_urn():
    signs = 2 * arrivals([0.5, 0.5], [1] * 60) - 1
    before = np.cumsum(signs, axis=1) - signs
    assert np.abs(before).max() == 3
    for lead in range(-3, 4):
        assert np.mean(signs[before == lead] > 0) == pytest.approx(0.5 - lead / 6, abs=0.01)
    # In the long run the lead is binomial(6, 1/2) - 3, so the best guess is right 21 times in 32.
    assert 0.5 + np.mean(-np.sign(before) * signs) / 2 == pytest.approx(21 / 32, abs=0.006)


def test_the_urn_is_harder_to_guess_than_blocks_of_four():
    def guessed_and_certain(signs, certain):
        lead = np.cumsum(signs, axis=1) - signs
        return [0.5 + np.mean(-np.sign(lead) * signs) / 2, np.mean(certain(lead))]

    urn = 2 * arrivals([0.5, 0.5], [1] * 200) - 1
    blocks = np.array(sorted(set(itertools.permutations([-1, -1, 1, 1]))))
    of_urn = guessed_and_certain(urn, lambda lead: np.abs(lead) == 3)
    of_blocks = guessed_and_certain(blocks, lambda lead: np.abs(lead) == [4, 3, 2, 1])
    assert of_urn == pytest.approx([0.66, 0.03], abs=0.008)
    assert of_blocks == pytest.approx([0.71, 0.33], abs=0.005)


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.25] * 4, [0.414, 0.293, 0.293], [0.5, 0, 0.5]])
def test_every_place_has_the_stated_chances_and_counts_stay_near_their_due(shares):
    arms = arrivals(shares, [1, 1, 2, 1, 5, 1, 1, 3, 1, 1, 1, 20, 1, 2])
    given = np.eye(len(shares))[arms]
    assert np.abs(given.mean(axis=0) - shares).max() < 4 * np.sqrt(0.25 / len(arms))
    assert np.abs(given.sum(axis=1) - arms.shape[1] * np.array(shares)).max() <= 2


def test_a_pair_is_split_and_a_large_batch_makes_up_the_deficit():
    assert set(arrivals([0.5, 0.5], [2]).sum(axis=1)) == {1}
    assert set(arrivals([0.5, 0.5], [1, 1, 1, 7]).sum(axis=1)) == {5}


def test_a_closed_arm_gets_nobody_whatever_it_was_owed():
    deficits, shares = np.array([[-1.0, 2.0, -1.0]]), np.array([0.5, 0, 0.5])
    arms, left = balanced_arms(np.zeros(6, int), shares, deficits, np.random.default_rng(0))
    assert np.bincount(arms).tolist() == [3, 0, 3]
    assert not left.any()


@pytest.mark.parametrize(
    ("n", "room", "expected"),
    [(8, 99, (2, False)), (1, 99, (1, False)), (8, 9, (2, True)), (2, 2, (0, True))],
)
def test_a_batch_takes_whole_clusters_in_turn(n, room, expected):
    assert clusters_within(np.array([3, 4, 5, 1]), n, room) == expected
