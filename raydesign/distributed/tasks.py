"""Habits that all of raydesign's Ray tasks share."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import ray
from threadpoolctl import threadpool_limits

from raydesign.designs.base import Sharding
from raydesign.distributed.runtime import cluster_cpus, live_nodes

Item = TypeVar("Item")
_SECONDS_WORTH_SHARDING = 0.05

RESTARTED_ON_LOSS: dict[str, Any] = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": -1}
"""Actors hold no CPU: on a small machine they would starve the tasks that call them."""


def one_thread() -> Any:
    """Ray supplies the parallelism. More threads would fight for CPUs, and reorder float sums."""
    return threadpool_limits(1)


def as_finished(
    submit: Callable[[Item], "ray.ObjectRef[Any]"], items: Iterable[Item]
) -> Iterator[tuple[Item, "ray.ObjectRef[Any]"]]:
    """Run a task per item with a bounded number in flight, so the driver's memory stays flat.

    If the caller stops early, those in flight are left to end, since Ray cannot cancel safely.
    """
    waiting = iter(items)
    running: dict[ray.ObjectRef[Any], Item] = {}

    def top_up() -> None:
        for item in itertools.islice(waiting, max(0, _in_flight_limit() - len(running))):
            running[submit(item)] = item

    top_up()
    while running:
        # Wake now and then to notice new nodes.
        ready, _ = ray.wait(list(running), timeout=10)
        finished = [(running.pop(reference), reference) for reference in ready]
        top_up()
        yield from finished


def _in_flight_limit() -> int:
    """A task that waits for an actor lends its CPU to another, so spare tasks oversubscribe. Only
    a cluster gets some, since its autoscaler grows on tasks that are waiting."""
    cpus = cluster_cpus()
    nodes = live_nodes()
    alone = len(nodes) == 1 and "CPU" in nodes[0]["Resources"]  # type: ignore[operator]
    return cpus if alone else math.ceil(1.25 * cpus)


@ray.remote
def _call(function: Callable[..., Any], arguments: tuple[Any, ...], shard: int, shards: int) -> Any:
    return function(*arguments, shard, shards)


def map_on_ray(function: Callable[..., Any], arguments: tuple[Any, ...], shards: int) -> list[Any]:
    shared: Any = ray.put(arguments)
    return ray.get([_call.remote(function, shared, shard, shards) for shard in range(shards)])


def grid_sharding(asked: int | None, spare_cpus: int) -> Sharding:
    """The shards that the user asked for, or else the spare CPUs whenever that pays."""
    if asked:
        return Sharding(asked, map_on_ray)
    return Sharding(spare_cpus, map_on_ray, _SECONDS_WORTH_SHARDING)
