"""A Ray of our own, which stays on this machine and ends with the call."""

import ipaddress
import os
import secrets
from contextlib import ExitStack, suppress

import psutil
import ray

from raydesign.core.errors import RaydesignError
from raydesign.core.resources import Resources
from raydesign.core.signals import uninterrupted
from raydesign.distributed.connection import connect
from raydesign.distributed.internals import TESTED_RAY, internal, own_node, replaced

_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Despite its name, this makes a node take the loopback address on Linux too.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Under `uv run`, each worker would otherwise resolve the environment again.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # A worker that was warmed during the grid's training must outlast it.
    "RAY_idle_worker_killing_time_threshold_ms": "30000",
}


def start_private(resources: Resources, stack: ExitStack) -> None:
    environment = dict(_ENVIRONMENT)
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
        # Ray would otherwise write a token into the home folder.
        environment["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    for name, value in environment.items():
        stack.callback(_set_variable, name, os.environ.get(name))
        os.environ[name] = value
    tokens = internal("ray._raylet:AuthenticationTokenLoader", "instance", "reset_cache").instance()
    tokens.reset_cache()
    stack.callback(tokens.reset_cache)
    # Ray read both of these from the environment when it was imported.
    for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
        stack.enter_context(replaced("ray._private.ray_constants", name, False))
    # Stopping needs these, and by then it would be too late to miss them.
    internal("ray._private.node:Node", "live_processes", "is_head")
    own_node()
    callers_own = _outward_addresses([psutil.Process()])
    stack.callback(_stop)
    # Without a dashboard, the API server's one job is usage statistics, and it probes three
    # cloud metadata addresses even when those are off.
    # Nor is there anything to scale, or any output to relay unless it is to be shown.
    needless = [
        "start_api_server",
        "start_monitor",
        *(["start_log_monitor"] if not resources.verbose else []),
    ]
    with ExitStack() as starting, uninterrupted():
        for name in needless:
            starting.enter_context(replaced("ray._private.node:Node", name, lambda *_, **__: None))
        try:
            connect(
                resources, stack, address="local", num_cpus=resources.cpus, include_dashboard=False
            )
        except OSError as error:
            raise RaydesignError(
                f"Cannot start Ray: {error}. It needs a folder with a short path that it can write "
                "to, which RAY_TMPDIR may name."
            ) from error
    started = [psutil.Process(), *_started(), *_descendants()]
    if outward := _outward_addresses(started) - callers_own:
        raise RaydesignError(
            f"Ray {ray.__version__} listened on {min(outward)}, which other machines could reach, "
            f"and was stopped. Use Ray {TESTED_RAY}.x, without variables that set its addresses, "
            "or start a Ray yourself and give its `address`."
        )


def _outward_addresses(processes: list[psutil.Process]) -> set[str]:
    found = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found |= {
                f"{each.laddr.ip} port {each.laddr.port}"
                for each in process.net_connections("tcp")
                if each.status == psutil.CONN_LISTEN and not _is_loopback(each.laddr.ip)
            }
    return found


def _is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback


def _stop() -> None:
    """A Ray that is cut short as it starts or stops can crash, and one that is stopped while its
    agents are starting leaves them running."""
    with uninterrupted():
        started = _descendants()
        ray.shutdown()
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _started() -> list[psutil.Process]:
    found = []
    for _, process in node.live_processes() if (node := own_node()) else ():
        with suppress(psutil.NoSuchProcess):
            found.append(psutil.Process(process.pid))
    return found


def _descendants() -> list[psutil.Process]:
    found: list[psutil.Process] = []
    for process in _started():
        with suppress(psutil.NoSuchProcess):
            found += process.children(recursive=True)
    return found


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
