import numpy as np
import pytest
from scipy.stats import chisquare

from raydesign.core.pool import Pool
from raydesign.core.seeds import BatchStreams, derive, uniform_of
from raydesign.core.shard import Shard
from raydesign.core.shuffle import shuffled_place
from tests.builders import population


@pytest.mark.parametrize("size", [1, 2, 3, 5, 16, 17, 1000])
def test_places_form_a_permutation(size):
    places = shuffled_place(7, np.zeros(size, int), np.arange(size), np.full(size, size))
    assert sorted(places) == list(range(size))


def test_every_order_of_a_small_cell_is_equally_likely():
    groups = np.repeat(np.arange(24_000), 4)
    places = shuffled_place(1, groups, np.tile(np.arange(4), 24_000), np.full(len(groups), 4))
    _, counts = np.unique(places.reshape(-1, 4), axis=0, return_counts=True)
    assert len(counts) == 24
    assert chisquare(counts).pvalue > 0.001


def test_streams_depend_on_their_name_alone():
    streams = BatchStreams(3)
    first = streams.at(10).random()
    streams.at(4).random(100)
    assert streams.at(10).random() == first != streams.at(11).random()
    assert derive(1, "a", 2) != derive(1, "a2")
    assert uniform_of(5, np.array([9]))[0] == uniform_of(5, np.arange(10))[9]


@pytest.mark.parametrize("truth", [True, False])
def test_draws_do_not_depend_on_the_shards(truth):
    rows = population(truth=truth)
    whole = Pool.in_memory(rows, 8)
    shards = [
        Shard([rows[:700], rows[700:900]], 8),
        Shard([rows[900:901]], 8),
        Shard([rows[901:]], 8),
    ]
    split = Pool(
        [s.summary() for s in shards], lambda asked: [shards[s].take(*a) for s, a in asked.items()]
    )
    strata = np.random.default_rng(0).integers(6, size=300)
    positions = whole.next_drawn(1, strata, np.zeros(16, int))
    assert np.array_equal(whole.take(positions).number, split.take(positions).number)
    assert np.array_equal(whole.cells.means, split.cells.means)
