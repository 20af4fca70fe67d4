"""Wait for tasks, say why they do not start, and give up on those that never will."""

import math
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from raydesign.core import waiting
from raydesign.core.errors import RaydesignError
from raydesign.distributed import internals
from raydesign.distributed.faults import in_brief, loss_behind, shortage_behind
from raydesign.distributed.runtime import HEAD, live_nodes

LOOK_SECONDS = 2.0
MOST_RESTARTS = 7
SECONDS_WITHOUT_CPUS = 120.0
"""Somebody may be about to add a worker, or Kubernetes to replace one."""


def first_ready(tasks: Collection[Any], meanwhile: Callable[[], None] = lambda: None) -> list[Any]:
    """Of these references or streams, at least one. `meanwhile` may add to them."""
    watch = _Watch()
    while not (ready := ray.wait(list(tasks), timeout=LOOK_SECONDS)[0]):
        meanwhile()
        watch.look()
    # A wait costs time for every task, so take all that have finished.
    return ray.wait(list(tasks), num_returns=len(tasks), timeout=0)[0] if len(tasks) > 1 else ready


def result_of(task: "ray.ObjectRef[Any]") -> Any:
    """As `ray.get`, for the driver."""
    first_ready([task])
    try:
        return ray.get(task)
    except RayError as error:
        if isinstance(error, RayTaskError) and isinstance(error.cause, RaydesignError):
            raise
        if cause := loss_behind(error) or shortage_behind(error):
            raise RaydesignError(
                f"Ray lost a worker, or ran short of memory or disk ({in_brief(cause)}). Nothing "
                "stored is lost: run the same command again, if need be on larger nodes."
            ) from error
        raise


def await_worker() -> None:
    """Brings up an autoscaler's first worker, so that there is one to check paths on."""
    result_of(_nothing.remote())


@ray.remote(max_retries=-1)
def _nothing() -> None:
    return None


class _Watch:
    """Over one stretch in which no task has finished."""

    def __init__(self) -> None:
        self._ran = self._had_hope = time.monotonic()
        self._said_at: dict[str, float] = {}
        self._first_attempts: dict[bytes, int] = {}

    def look(self) -> None:
        # A busy head may not answer in time, which is no reason to end a sweep.
        with waiting.waiting_for(HEAD), suppress(RayError):
            self._look(time.monotonic())

    def _look(self, now: float) -> None:
        tasks = internals.own_tasks()
        if tasks is None:
            # The tasks may be running, so nothing is given up.
            if lack := _lack_of_cpus():
                self._say(now, f"a worker: {lack[0]}")
            return
        self._count_restarts(now, {task: attempt for task, (_, attempt) in tasks.items()})
        states = {state for state, _ in tasks.values()}
        queued = "PENDING_NODE_ASSIGNMENT" in states
        if queued and (lack := _lack_of_cpus()):
            self._without_cpus(now, *lack)
            return
        self._had_hope = now
        if not queued or "SUBMITTED_TO_WORKER" in states:
            self._ran = now
        elif now - self._ran > waiting.QUIET_SECONDS and not _has_free_cpu():
            self._say(now, "a free CPU: other work holds them all, or a node has stopped answering")

    def _count_restarts(self, now: float, attempts: dict[bytes, int]) -> None:
        """Ray retries for ever a task that it ends for lack of memory, whatever the task allows."""
        self._first_attempts = attempts | self._first_attempts
        restarts = max((n - self._first_attempts[task] for task, n in attempts.items()), default=0)
        if restarts >= MOST_RESTARTS:
            raise RaydesignError(
                f"Ray has ended and restarted a task {restarts} times, as it does when a node is "
                "short of memory. Free some, or use larger nodes or fewer `cpus`, and run the same "
                "command again."
            )
        if restarts >= 2:
            self._say(now, "a task that keeps losing its worker, perhaps for lack of memory")

    def _without_cpus(self, now: float, cause: str, remedy: str) -> None:
        self._ran = now
        launches = internals.launches()
        if launches is None:
            # An autoscaler may be adding one.
            self._say(now, f"a worker: {cause}")
            return
        launching, failure = launches
        if failure:
            cause += f", and the autoscaler failed to add a node ({failure[:300].rstrip('.')})"
        elif launching:
            self._had_hope = now
            self._say(now, "a worker, which the autoscaler is starting")
            return
        if now - self._had_hope > SECONDS_WITHOUT_CPUS:
            raise RaydesignError(f"No task can ever start: {cause}. {remedy}")
        self._say(now, f"a worker, for up to {SECONDS_WITHOUT_CPUS:.0f} s: {cause}")

    def _say(self, now: float, what: str) -> None:
        if now - self._said_at.get(what, -math.inf) > waiting.REMINDER_SECONDS:
            waiting.say_waiting(what)
            self._said_at[what] = now


def _has_free_cpu() -> bool:
    return bool(ray.available_resources().get("CPU", 0) >= 1)


def _lack_of_cpus() -> tuple[str, str] | None:
    """Why no node has room for a task even when it is idle, and the remedy."""
    cpus = {node["NodeID"]: node["Resources"].get("CPU", 0) for node in live_nodes()}
    if max(cpus.values(), default=0) < 1:
        return (
            "no node of the cluster has a CPU",
            "Add a worker, or let the autoscaler add one, and run the same command again.",
        )
    held = internals.entrypoint_cpus() or {}
    if max(count - held.get(node, 0) for node, count in cpus.items()) < 1:
        return (
            "this job's entrypoint holds the cluster's only CPUs",
            "Submit it without CPUs for the entrypoint, or add a worker.",
        )
    return None
