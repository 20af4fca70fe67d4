"""How often a trial calls the shards, for each amount of the population that a node can hold."""

from dataclasses import replace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from raydesign import Resources, Results, compare
from raydesign.core.direction import Direction
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem
from raydesign.core.shard import Shard
from raydesign.core.shard_copies import CopiedPool, ShardCopy
from raydesign.designs.base import DesignSettings, Sharding
from raydesign.designs.randomised import Rct
from raydesign.distributed import shard_actors
from raydesign.inference.benchmark import Benchmark
from raydesign.simulation import enrolment
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.simulation.replay import Offer, Replay
from raydesign.sweep.records import TrialKey
from raydesign.sweep.sizes import SampleSizes
from raydesign.sweep.spec import Spec
from raydesign.sweep.trial import run_trial
from tests.builders import SMALL, TRIAL, population, trial_frame

SHARDS, CELLS = 5, 8


def sharded(rows, fits):
    """The pool, and a list that gains the shard's number at each call."""
    parts = np.array_split(np.arange(len(rows)), SHARDS)
    shards, calls = [Shard([rows[part[:9]], rows[part[9:]]], CELLS) for part in parts], []

    def fetch(asked):
        calls.extend(asked)
        return [shards[shard].take(*which) for shard, which in asked.items()]

    summaries = [shard.summary() for shard in shards]
    if fits == "nothing":
        return Pool(summaries, fetch, remote=True), calls
    copies = [ShardCopy.of(shard, whole=fits == "all") for shard in shards]
    return CopiedPool(summaries, fetch, copies), calls


def record_of(rows, pool, outcome_type, batch_size):
    spec = Spec(
        goals=["ate"],
        designs=["rct", "auto", "thompson", "leverage" if len(rows) < 1000 else "uniform-latent"],
        learners=["cell", "linear"],
        batch_size=[batch_size],
    )
    outcomes = PotentialOutcomes.of(Pool.in_memory(rows, CELLS), outcome_type)
    test = Benchmark.from_rows(rows[:200])
    world = Replay(pool, outcomes, Direction(outcome_type), (0.2, 0.3), test, test.effects, 0.0)
    sizes = SampleSizes([100, 240], [100, 240, len(rows)])  # The last fails in a replay.
    return run_trial(TrialKey("d", 2, 4, 0), spec, sizes, world, Offer(), Sharding())


@pytest.mark.parametrize("batch_size", [0, 10, 120])
@pytest.mark.parametrize(("truth", "outcome_type"), [(False, "binary"), (True, "continuous")])
def test_a_trial_calls_each_shard_at_most_once_and_has_the_same_results(
    truth, outcome_type, batch_size
):
    rows = population(truth=truth, outcome_type=outcome_type)
    expected = record_of(rows, Pool.in_memory(rows, CELLS), outcome_type, batch_size)
    assert {failure["kind"] for failure in expected["failures"]} <= {"not applicable"}
    counted = {}
    for fits in ("all", "outcomes", "nothing"):
        pool, counted[fits] = sharded(rows, fits)
        assert record_of(rows, pool, outcome_type, batch_size) == expected
    assert (counted["all"], counted["outcomes"]) == ([], list(range(SHARDS)))


@pytest.mark.parametrize("fits", ["all", "outcomes", "nothing"])
def test_a_design_that_names_its_units_has_the_same_results(fits):
    rows = population(900, truth=False)
    expected = record_of(rows, Pool.in_memory(rows, CELLS), "binary", 0)
    assert any(result["design"] == "leverage" for result in expected["results"])
    assert record_of(rows, sharded(rows, fits)[0], "binary", 0) == expected


def test_runs_too_large_to_fetch_together_fetch_their_own_rows(monkeypatch):
    rows = population(truth=False)
    monkeypatch.setattr(enrolment, "_MOST_VALUES_TOGETHER", 1000)
    pool, calls = sharded(rows, "outcomes")
    expected = record_of(rows, Pool.in_memory(rows, CELLS), "binary", 60)
    assert record_of(rows, pool, "binary", 60) == expected
    assert len(calls) > SHARDS


@pytest.mark.parametrize("fits", ["outcomes", "nothing"])
@pytest.mark.parametrize("batches", [10, 200])
def test_a_run_that_looks_at_features_after_each_batch_reads_ahead(fits, batches):
    rows = population(truth=False)
    pool, calls = sharded(rows, fits)
    problem = Problem("ate", "binary", 2000, pool.cells, pool.candidates)
    design, sizes = Rct(problem, DesignSettings()), [2000 // batches] * batches
    found, expected = (
        enrolment.simulate(
            design, problem, each, 1, None, sizes, lambda _: enrolment.Recommendation()
        )
        for each in (pool, Pool.in_memory(rows, CELLS))
    )
    assert np.array_equal(found.numbers, expected.numbers)
    assert np.array_equal(found.sample.features, expected.sample.features)
    assert len(calls) <= 4 * SHARDS


@pytest.mark.parametrize(
    ("values", "size"), [([0, 1], 1), ([-0.0, 1], 4), ([300, 0.5], 4), ([0.1, np.nan], 8)]
)
def test_outcomes_are_copied_exactly_in_the_fewest_bytes(values, size):
    rows = population(100, truth=False)
    rows = replace(rows, outcome=np.append(np.ones(98), values))
    assert ShardCopy.bytes_of(Shard([rows], CELLS), whole=False) == 100 * size
    found = sharded(rows, "outcomes")[0].take_outcomes(np.arange(100))
    assert found.outcome.tobytes() == Pool.in_memory(rows, CELLS).everyone().outcome.tobytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        SMALL | {"truth": ["p0", "p1"], "goal": "auq"},
        {"goal": "ate", "stop_early": True, "effect": 0.1, "trials": 3, "resolution": 4},
    ],
    ids=["designs", "stopping rule"],
)
def test_a_sweep_does_not_depend_on_the_room_on_a_node(local_ray, tmp_path, monkeypatch, keys):
    monkeypatch.setattr(Results, "write_report", lambda self: None)
    tables = []
    for room in (10**9, 3000 * 20, 0):
        monkeypatch.setattr(shard_actors, "_room_on_a_node", lambda room=room: room)
        where = {"out": tmp_path / str(room), "resources": Resources(shards=2)}
        found = compare(trial_frame(), **TRIAL, **keys, **where)
        assert found.failures.empty
        tables.append(found.table)
    for table in tables[1:]:
        assert_frame_equal(table, tables[0], check_exact=True)
