"""A node is lost before any other has fetched the copy of its shard."""

import subprocess
import sys

import pytest

from cluster.local import LocalCluster
from tests.processes import ROOT, environment, started, titled

pytestmark = pytest.mark.slow
SCRIPT = """
import functools, ray, raydesign
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy
from raydesign.core.shard import Shard
from raydesign.distributed.shard_actors import Population, PopulationShard
from raydesign.distributed.tasks import RESTARTED_ON_LOSS
from raydesign.distributed.trials import run_on_workers
from tests.builders import population

with raydesign.ray_runtime():
    (worker,) = [n["NodeID"] for n in ray.nodes() if "node:__internal_head__" not in n["Resources"]]
    # Ray places an actor that asks for nothing at random.
    there = {"scheduling_strategy": NodeAffinitySchedulingStrategy(worker, soft=True), "memory": 1}
    actor = ray.remote(**there, **RESTARTED_ON_LOSS)(PopulationShard).remote()
    source = [ray.put(functools.partial(Shard, [population(80_000)], 8))]
    copied = Population([(actor, source)], [ray.get(actor.summary.remote(source))]).copied()
    input(f"{len(copied.copies)} copy\\n")
    numbers = lambda *_: sorted(copied.pool().everyone().number.tolist())
    print(dict(run_on_workers(numbers, None, [0])) == {0: list(range(80_000))})
"""


def test_a_lost_copy_is_made_again(tmp_path):
    cluster = LocalCluster(tmp_path)
    try:
        cluster.start(workers=1, cpus=1, dashboard=False)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
        env = environment(**cluster.variables())
        with started(sys.executable, "-c", SCRIPT, env=env, **pipes) as process:
            assert process.stdout.readline() == "1 copy\n"
            assert titled(cluster.processes(1), "ray::PopulationShard")
            cluster.kill_node(1)
            assert process.communicate("\n", timeout=200)[0] == "True\n"
    finally:
        cluster.stop()
