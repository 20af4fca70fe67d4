"""On curves whose roots are known."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from raydesign.designs.base import growing_batches
from raydesign.planning.search import Scale, Search

ROOT = math.log(3000)
CHANCE, AMOUNT = Scale(0.2, True, 1.15, 12, 400, 0.02), Scale(1.0, False, 0.7, 12, 200, 0.03)


def misses(xs, rng):
    """A one-sided z test, whose curve is not the one that the search fits."""
    return 1.0 * (rng.random(len(xs)) > ndtr(2.4865 * np.exp((xs - ROOT) / 2) - 1.645))


def errors(xs, rng):
    return (0.3 + 0.7 * np.exp(ROOT - xs)) * rng.gamma(2, 0.5, len(xs))


def searched(scale, measure, seed, high=15.0, effort=1e-9):
    rng = np.random.default_rng(seed)
    search = Search(scale, ROOT + rng.uniform(-3.5, 3.5), 3.0, high, lambda x: effort)
    while xs := search.next_round():
        search.add(xs, measure(np.array(xs), rng).tolist())
    return search


@pytest.mark.parametrize(("scale", "measure"), [(CHANCE, misses), (AMOUNT, errors)])
def test_it_finds_the_root_from_afar_and_knows_its_error(scale, measure):
    lines = [searched(scale, measure, seed).line for seed in range(60)]
    z = np.array([(line.root - ROOT) * line.slope / line.se for line in lines])
    assert abs(z.mean()) < 0.45
    assert 0.7 < z.std() < 1.35
    assert np.std([line.root for line in lines]) < 0.11


def test_it_gives_up_early_on_a_root_beyond_its_limit():
    search = searched(CHANCE, misses, 0, high=ROOT - 1.5)
    assert search.line.root > search.high
    assert len(search.xs) < 80


def test_it_keeps_to_its_allowance():
    assert len(searched(CHANCE, misses, 0, effort=1 / 50).xs) <= 50


@pytest.mark.parametrize("size", [10, 99, 763, 16_316, 12_345_678])
def test_batches_add_up_and_begin_small(size):
    sizes = growing_batches(size, 5, 2)
    assert sum(sizes) == size
    assert len(sizes) == (1 if size < 100 else 5)
    assert sizes[0] == min(sizes) >= min(size, 50)
