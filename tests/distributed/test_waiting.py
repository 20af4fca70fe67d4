"""No wait is silent, and what cannot succeed ends."""

import http.server
import socket
import sys
import time
from contextlib import ExitStack

import pytest
import ray

from raydesign import RaydesignError, Resources
from raydesign.core import waiting
from raydesign.distributed import joining, patience
from raydesign.distributed.tasks import get_keeping_cpu
from tests.processes import environment, run
from tests.servers import serving


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.2)
    monkeypatch.setattr(patience, "LOOK_SECONDS", 0.1)
    monkeypatch.setattr(joining, "PATIENCE_SECONDS", 0.4)
    monkeypatch.setattr(joining, "_KNOCK_SECONDS", 0.2)


def test_cpus_that_other_work_holds_are_waited_for_aloud(local_ray, caplog):
    hog, deadline = ray.util.placement_group([{"CPU": 2}]), time.monotonic() + 60

    def relent():
        if "free CPU" in caplog.text or time.monotonic() > deadline:
            ray.util.remove_placement_group(hog)

    try:
        assert hog.wait(60)
        patience.first_ready([ray.remote(lambda: time.sleep(0.6)).remote()], relent)
    finally:
        ray.util.remove_placement_group(hog)
    assert caplog.text.count("Waiting for a free CPU: other work holds them all") == 1


@pytest.mark.parametrize(
    "gone", ["ray._private.internal_api.node_stats", "ray.autoscaler.v2.utils.is_autoscaler_v2"]
)
def test_a_wait_that_cannot_be_diagnosed_is_named_and_not_given_up(
    gone, local_ray, monkeypatch, caplog
):
    monkeypatch.delattr(gone)
    monkeypatch.setattr(patience, "live_nodes", list)
    monkeypatch.setattr(patience, "SECONDS_WITHOUT_CPUS", 0)
    hog, deadline = ray.util.placement_group([{"CPU": 2}]), time.monotonic() + 60

    def relent():
        if caplog.text or time.monotonic() > deadline:
            ray.util.remove_placement_group(hog)

    try:
        assert hog.wait(60)
        (task,) = patience.first_ready([ray.remote(lambda: "ran").remote()], relent)
    finally:
        ray.util.remove_placement_group(hog)
    assert ray.get(task) == "ran"
    assert caplog.messages == ["Waiting for a worker: no node of the cluster has a CPU."]


def test_a_task_keeps_its_cpu_through_a_short_wait(local_ray):
    @ray.remote(num_cpus=2)
    def trial():
        @ray.remote(num_cpus=0)
        def look():
            time.sleep(0.4)
            return ray.available_resources().get("CPU", 0)

        return get_keeping_cpu([look.remote()])

    assert ray.get(trial.remote()) == [0]


def refusal(address):
    with pytest.raises(RaydesignError) as caught:
        joining.join(address, Resources(), ExitStack())  # Never closed, so no Ray is shut down.
    return str(caught.value)


@pytest.mark.parametrize("listening", [False, True])
def test_an_address_that_does_not_answer(listening, caplog):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listening:
            reserved.listen()
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        assert refusal(address).startswith(f"No Ray cluster answers at {address}")
    assert caplog.messages == [f"Waiting for the Ray cluster at {address} to answer."]


def test_addresses_that_are_not_a_heads(monkeypatch):
    monkeypatch.setattr(joining, "PATIENCE_SECONDS", 30)
    with serving(http.server.BaseHTTPRequestHandler) as (url, _):
        assert "is a web server" in refusal(url.removeprefix("http://"))
        assert "hush" not in refusal(url.replace("//", "//me:hush@"))
    assert "Cannot join" in refusal("no port")


@pytest.mark.slow
def test_a_private_ray_that_listens_beyond_loopback_is_stopped():
    """No test should open a port to the outside, so loopback stands in for one."""
    script = """
import psutil, ray, raydesign
from raydesign.distributed import private
private._is_loopback = lambda host: False
try:
    with raydesign.ray_runtime(raydesign.Resources(cpus=1)):
        print("went on")
except raydesign.RaydesignError as error:
    _, left = psutil.wait_procs(psutil.Process().children(recursive=True), 20)
    print(error, ray.is_initialized(), left)
"""
    said = run(sys.executable, "-c", script).stdout
    assert "127.0.0.1 port" in said
    assert said.endswith("False []\n")


@pytest.mark.slow
def test_a_task_that_never_has_enough_memory_ends_with_the_remedy():
    script = """
import time, ray, raydesign
from raydesign.distributed import patience
patience.LOOK_SECONDS, patience.MOST_RESTARTS = 0.2, 3
with raydesign.ray_runtime(raydesign.Resources(cpus=1)):
    patience.result_of(ray.remote(max_retries=1)(lambda: time.sleep(600)).remote())
"""
    # This Ray takes its node for full, and ends its own workers.
    env = environment(RAY_memory_usage_threshold="0.001", RAY_min_memory_free_bytes="-1")
    said = run(sys.executable, "-c", script, env=env, code=1).stderr
    assert "perhaps for lack of memory" in said
    assert "Free some, or use larger nodes" in said
