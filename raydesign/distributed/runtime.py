"""Join a Ray cluster, or start a private one that stays on this machine."""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import ray
from ray.exceptions import RayTaskError

from raydesign.core.errors import RaydesignError
from raydesign.core.resources import Resources
from raydesign.core.signals import keeping_handlers
from raydesign.core.waiting import waiting_for
from raydesign.distributed.joining import join
from raydesign.distributed.private import start_private

HEAD = "the head of the Ray cluster to answer. If it is gone, run the same command on a new one"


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
                start_private(resources, stack)
            else:
                join(address, resources, stack)
        try:
            yield
        except RayTaskError as error:
            if isinstance(error.cause, RaydesignError):
                raise error.cause from None
            raise


def cluster_cpus() -> int:
    with waiting_for(HEAD):
        return max(1, int(ray.cluster_resources().get("CPU", 0)))


def live_nodes() -> list[dict[str, Any]]:
    with waiting_for(HEAD):
        return [node for node in ray.nodes() if node["Alive"]]
