import functools
import sys

import numpy as np
import psutil
import pyarrow as pa
import pytest
from pyarrow import parquet

from raydesign.core.pool import Pool
from raydesign.core.shard import Shard
from raydesign.distributed import shard_actors
from raydesign.distributed.posterior import posterior_actor
from raydesign.distributed.shard_actors import population_actors
from raydesign.distributed.tasks import starmap_on_ray
from raydesign.tables import survey as surveying
from raydesign.tables.table import open_table
from tests.builders import population
from tests.processes import environment, run, titled

pytestmark = pytest.mark.usefixtures("local_ray")


def kill_our(title):
    victims = titled(psutil.Process().children(recursive=True), title)
    assert victims
    for victim in victims:
        victim.kill()


def test_a_lost_population_actor_gives_the_same_rows(monkeypatch):
    rows, positions = population(40_000), np.arange(0, 40_000, 997)
    expected = Pool.in_memory(rows, 8).take(positions).number
    with population_actors(
        [functools.partial(Shard, [half], 8) for half in (rows[:15_000], rows[15_000:])]
    ) as actors:
        pools = [actors.copied().pool()]
        for room in (20 * len(rows), 10 * len(rows)):  # A number and two true rates take 20 bytes.
            monkeypatch.setattr(shard_actors, "_room_on_a_node", lambda room=room: room)
            pools.append(actors.copied().pool())
        held = [(pool.remote, pool.outcomes_apart) for pool in pools]
        assert held == [(False, False), (True, True), (True, False)]
        assert all(np.array_equal(pool.take(positions).number, expected) for pool in pools)
        kill_our("ray::PopulationShard")
        assert all(np.array_equal(pool.take(positions).number, expected) for pool in pools)


def test_a_lost_posterior_actor_is_rebuilt_from_the_log():
    with posterior_actor(
        (2, 2, np.array([0, 1, 1]), np.array([1, 0, 0]), np.array([1, np.nan, 3]))
    ) as statistics:
        before = statistics()
        kill_our("ray::PosteriorActor")
        assert statistics().total.tolist() == before.total.tolist() == [[0, 1], [3, 0]]
        assert statistics().assigned.tolist() == [[0, 1], [2, 0]]


def test_the_sample_does_not_depend_on_how_a_table_is_divided(tmp_path):
    rows = pa.table({"x": np.arange(300_000)})
    parquet.write_table(rows[:250_000], tmp_path / "a.parquet")
    (tmp_path / "b.csv").write_text("x\n" + "\n".join(map(str, range(250_000, 300_000))))
    whole = surveying.survey(open_table(rows), ["x"], 0)
    split = surveying.survey(open_table(tmp_path), ["x"], 0, starmap_on_ray)
    assert (split.rows, len(split.numbers)) == (300_000, surveying.SAMPLE_ROWS)
    assert np.array_equal(whole.numbers, split.numbers)
    assert np.array_equal(split.sample["x"].cast("int64"), split.numbers)


def test_kernels_are_compiled_once_per_machine():
    command = [
        sys.executable,
        "-c",
        "import raydesign.designs.thompson, raydesign.learners.boosted, raydesign.core.compiled;"
        "raydesign.core.compiled.load_kernels()",
    ]
    run(*command)
    log = run(*command, env=environment(NUMBA_DEBUG_CACHE="1")).stdout
    assert "data loaded" in log
    assert "saved" not in log
