"""Work on a Ray that somebody else has started."""

import os
import sys

import pandas as pd
import pytest
import ray
from pandas.testing import assert_frame_equal

from cluster.local import free_port
from raydesign import compare
from tests.builders import SMALL, TRIAL
from tests.processes import listening_hosts, run, started, wait_for

pytestmark = pytest.mark.slow
KEYS = TRIAL | SMALL | {"features": ["x", "w"], "latent_dim": 1, "goal": "auq", "trials": 2}
WITHOUT_INTERNALS = f"""
import sys, raydesign
from raydesign.distributed import internals, patience

def gone(name, *attributes):
    raise ImportError(name)

internals.internal, patience.LOOK_SECONDS = gone, 0.5
resources = raydesign.Resources(grid_shards=2)
raydesign.compare(sys.argv[1], out=sys.argv[2], resources=resources, **{KEYS})
"""
THROUGH_CLIENT = """
import sys, ray, raydesign
ray.init(sys.argv[1])
raydesign.compare("synthetic-u1", goal="ate", out=sys.argv[2])
"""


def test_rays_public_interface_gives_a_private_rays_grid_and_results(
    cluster, trial_file, tmp_path, local_ray
):
    joined, own = tmp_path / "joined", tmp_path / "own"
    run(sys.executable, "-c", WITHOUT_INTERNALS, trial_file, joined, env=cluster.env)
    expected = compare(trial_file, out=own, **KEYS).table
    (grid,) = own.glob("grids/*")
    assert (joined / "grids" / grid.name).read_bytes() == grid.read_bytes()
    assert_frame_equal(pd.read_parquet(joined / "results.parquet"), expected, check_exact=True)


def test_ray_client_is_refused_by_name(local_ray, tmp_path):
    port, head = free_port(), ray.get_runtime_context().gcs_address
    server = ["-m", "ray.util.client.server", "--mode=legacy", "--host=127.0.0.1", f"--port={port}"]
    client, env = ["-c", THROUGH_CLIENT, f"ray://127.0.0.1:{port}", tmp_path], dict(os.environ)
    with started(sys.executable, *server, f"--address={head}", env=env) as process:
        wait_for(lambda: listening_hosts([process]))
        done = run(sys.executable, *client, env=env, code=1)
    assert "RaydesignError: This process is connected through Ray Client" in done.stderr
    assert "`ray job submit`" in done.stderr
