"""A node is lost before any other has fetched the copy of its shard."""

import subprocess
import sys

import pytest

from cluster.local import LocalCluster
from tests.processes import ROOT, environment, started, titled

pytestmark = pytest.mark.slow
SCRIPT = """
import functools, raydesign
from raydesign.core.shard import Shard
from raydesign.distributed.shard_actors import population_actors
from raydesign.distributed.trials import run_on_workers
from tests.builders import population

rows = population(80_000)
shards = [functools.partial(Shard, [rows[n : n + 20_000]], 8) for n in range(0, 80_000, 20_000)]
with raydesign.ray_runtime(), population_actors(shards) as actors:
    copied = actors.copied()
    input(f"{len(copied.copies)} copies\\n")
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
            assert process.stdout.readline() == "4 copies\n"
            assert titled(cluster.processes(1), "ray::PopulationShard")
            cluster.kill_node(1)
            assert process.communicate("\n", timeout=200)[0] == "True\n"
    finally:
        cluster.stop()
