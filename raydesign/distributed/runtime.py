"""Join a Ray cluster, or start a private one that stays on this machine."""

import logging
import os
import secrets
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Literal
from unittest.mock import patch

import psutil
import ray
from ray._private import ray_constants, utils, worker
from ray._private.node import Node
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]
from ray.exceptions import AuthenticationError, RayTaskError

from raydesign.core.errors import RaydesignError
from raydesign.core.resources import Resources
from raydesign.core.signals import keeping_handlers, uninterrupted

_PRIVATE_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Despite its name, this makes a node take the loopback address on Linux too.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Under `uv run`, each worker would otherwise resolve the environment again.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


@contextmanager
def ray_runtime(resources: Resources | None = None) -> Iterator[None]:
    """Ray is up inside the block, so that calls in it share one start. A Ray that was already
    running is used and left running. A private one listens on loopback only, and calls nobody."""
    resources = resources or Resources()
    with ExitStack() as stack:
        if not ray.is_initialized():
            # Stopping Ray resets the handler.
            stack.enter_context(keeping_handlers(signal.SIGTERM))
            address = resources.address or os.environ.get("RAY_ADDRESS") or "local"
            if address == "local":
                _start_private(resources, stack)
            else:
                _join(address, resources, stack)
        try:
            yield
        except RayTaskError as error:
            if isinstance(error.cause, RaydesignError):
                raise error.cause from None
            raise


def _init(resources: Resources, stack: ExitStack, **options: object) -> None:
    show = worker.print_to_stdstream

    def relay(message: dict[str, Any], *more: Any, **named: Any) -> None:
        """Ray reports a lost worker on standard output, which belongs to the results."""
        if resources.verbose:
            show(message | {"is_err": True}, *more, **named)

    stack.enter_context(patch.object(worker, "print_to_stdstream", relay))
    chatter: Literal["default", "ignore"] = "default" if resources.verbose else "ignore"
    # Ray takes SIGTERM twice: in native code, which prints a stack and can abort, and in Python.
    with (
        keeping_handlers(signal.SIGTERM),
        patch.object(utils, "set_sigterm_handler"),
        warnings.catch_warnings(action=chatter),
    ):
        ray.init(
            log_to_driver=resources.verbose,
            logging_level=logging.INFO if resources.verbose else logging.ERROR,
            **options,  # type: ignore[arg-type]
        )


def _start_private(resources: Resources, stack: ExitStack) -> None:
    environment = dict(_PRIVATE_ENVIRONMENT)
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
        # Ray would otherwise write a token into the home folder.
        environment["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    for name, value in environment.items():
        stack.callback(_set_variable, name, os.environ.get(name))
        os.environ[name] = value
    AuthenticationTokenLoader.instance().reset_cache()
    stack.callback(AuthenticationTokenLoader.instance().reset_cache)
    # Ray read both of these from the environment when it was imported.
    stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
    stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
    stack.callback(_stop_private)
    # Without a dashboard, the API server's one job is usage statistics, and it probes three
    # cloud metadata addresses even when those are off.
    with patch.object(Node, "start_api_server"), uninterrupted():
        _init(resources, stack, address="local", num_cpus=resources.cpus, include_dashboard=False)


def _stop_private() -> None:
    """A Ray that is cut short as it starts or stops can crash, and one that is stopped while its
    agents are starting leaves them running."""
    with uninterrupted():
        started = _descendants_of_node()
        ray.shutdown()
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _descendants_of_node() -> list[psutil.Process]:
    found: list[psutil.Process] = []
    node: Any = worker._global_node
    for _, process in node.live_processes() if node else ():
        with suppress(psutil.NoSuchProcess):
            found += psutil.Process(process.pid).children(recursive=True)
    return found


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _join(address: str, resources: Resources, stack: ExitStack) -> None:
    if "://" in address:
        raise RaydesignError(
            f"The Ray address {address} is for submitting jobs or for Ray Client. Use `ray job "
            "submit` with it, or on a node of the cluster give host:port or 'auto'."
        )
    stack.callback(ray.shutdown)
    try:
        _init(resources, stack, address=address)
    except AuthenticationError as error:
        raise RaydesignError(
            f"The Ray cluster at {address} needs its token. Set RAY_AUTH_TOKEN to it."
        ) from error
    except (ConnectionError, ValueError) as error:
        raise RaydesignError(
            f"Cannot join a Ray cluster at {address}: {error} "
            "Leave out `address` and RAY_ADDRESS to run on this machine."
        ) from error


def cluster_cpus() -> int:
    return max(1, int(ray.cluster_resources().get("CPU", 0)))


def live_nodes() -> list[dict[str, object]]:
    return [node for node in ray.nodes() if node["Alive"]]
