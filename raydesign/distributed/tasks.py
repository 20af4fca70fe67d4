"""Habits that all of raydesign's Ray tasks share."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import wait
from typing import Any, TypeVar

import ray

from raydesign.designs.base import Sharding
from raydesign.distributed.patience import await_worker, first_ready, result_of
from raydesign.distributed.runtime import cluster_cpus, is_driver, is_private
from raydesign.distributed.visibility import require_visible
from raydesign.tables.survey import Mapper
from raydesign.tables.table import Table

Item = TypeVar("Item")
_SECONDS_WORTH_SHARDING = 0.05
_SECONDS_KEEPING_CPU = 3
_MOST_RETRIES = 20
_GROWTH = 4
"""Tasks in flight for each CPU of a cluster, which can so grow fourfold in one round."""

RESTARTED_ON_LOSS: dict[str, Any] = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": -1}
"""Actors hold no CPU: on a small machine they would starve the tasks that call them."""


def as_finished(
    submit: Callable[[Item], "ray.ObjectRef[Any]"],
    items: Iterable[Item],
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[tuple[Item, "ray.ObjectRef[Any]"]]:
    """Run a task per item with a bounded number in flight, so the driver's memory stays flat.
    `meanwhile` is called every few seconds while none finishes.

    If the caller stops early, those in flight are left to end, since Ray cannot cancel safely.
    """
    waiting = iter(items)
    running: dict[ray.ObjectRef[Any], Item] = {}
    limit, sized_at = 0, -math.inf

    def top_up() -> None:
        nonlocal limit, sized_at
        if time.monotonic() - sized_at > 1:
            limit, sized_at = _in_flight_limit(), time.monotonic()
        for item in itertools.islice(waiting, max(0, limit - len(running))):
            running[submit(item)] = item

    def between() -> None:
        top_up()
        meanwhile()

    top_up()
    while running:
        finished = [(running.pop(ready), ready) for ready in first_ready(running, between)]
        top_up()
        yield from finished


def _in_flight_limit() -> int:
    """An autoscaler adds nodes for the tasks that it sees queued. A request for resources would
    do so too, but it would outlive a driver that is killed, and keep the nodes up."""
    return cluster_cpus() * (1 if is_private() else _GROWTH)


def get_keeping_cpu(references: Sequence["ray.ObjectRef[Any]"]) -> list[Any]:
    """`ray.get` lends the caller's CPU to a queued task. Over many short waits that would crowd
    the nodes with trials, and empty the queue that the autoscaler goes by. A long wait does lend
    it, since rebuilding what a lost node held takes a CPU."""
    futures = [reference.future() for reference in references]
    if wait(futures, _SECONDS_KEEPING_CPU).not_done or any(f.exception() for f in futures):
        return ray.get(list(references))
    return [future.result() for future in futures]


@ray.remote
def _call(function: Callable[..., Any], arguments: tuple[Any, ...], shard: int, shards: int) -> Any:
    return function(*arguments, shard, shards)


def map_on_ray(function: Callable[..., Any], arguments: tuple[Any, ...], shards: int) -> list[Any]:
    shared: Any = ray.put(arguments)
    tasks = [_call.remote(function, shared, shard, shards) for shard in range(shards)]
    # In a trial, the driver is watching already, and a loss is for Ray to make good.
    return list(map(result_of, tasks)) if is_driver() else ray.get(tasks)


@ray.remote(max_retries=_MOST_RETRIES)
def _apply(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def starmap_on_ray(function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    """In order, with a bounded number of results waiting."""
    running: deque[ray.ObjectRef[Any]] = deque()
    for arguments in calls:
        running.append(_apply.remote(function, *arguments))
        if len(running) > 2 * _in_flight_limit():
            yield result_of(running.popleft())
    while running:
        yield result_of(running.popleft())


def tasks_for(table: Table) -> Mapper:
    """Once it is clear that the workers can read it."""
    await_worker()
    require_visible(table.location)
    return starmap_on_ray


def grid_sharding(asked: int | None, spare_cpus: int) -> Sharding:
    """The shards that the user asked for, or else the spare CPUs, for the picks that repay them."""
    return Sharding(asked or spare_cpus, map_on_ray, _SECONDS_WORTH_SHARDING, bool(asked))
