"""Simulated trials as Ray tasks. Each is a pure function of the seed, so a lost one runs again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import ray
from ray.exceptions import ActorDiedError, RayError, WorkerCrashedError

from raydesign.core.errors import RaydesignError
from raydesign.core.threads import one_thread
from raydesign.distributed.faults import LOSSES, in_brief, loss_behind, shortage_behind
from raydesign.distributed.tasks import as_finished

Key = TypeVar("Key")

_RETRIES = 4
_RETRIED: dict[str, Any] = {"max_retries": _RETRIES, "retry_exceptions": list(LOSSES)}


@dataclass(frozen=True)
class Crash:
    """The trial has no result, through no error that its code raised."""

    message: str


@ray.remote(**_RETRIED)
def _trial(function: Callable[..., Any], stored: Any, key: Any) -> Any:
    try:
        with one_thread():
            return function(stored, key)
    except ActorDiedError:
        # Lost actors restart, so this one was ended on purpose, usually because the caller left.
        # Raising would have Ray print an error that nobody awaits.
        return None


def run_on_workers(
    function: Callable[[Any, Key], Any],
    stored: Any,
    keys: Iterable[Key],
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[tuple[Key, Any]]:
    """Each key with `function(stored, key)` or a `Crash`, as they finish. `stored` is a reference
    into the object store, and the function gets its value."""
    shared: Any = ray.put(function)
    for key, task in as_finished(lambda key: _trial.remote(shared, stored, key), keys, meanwhile):
        result = _result(task)
        if result is None:
            raise RaydesignError(
                "Ray ended a population actor for good. Finished trials are stored: "
                "run the same command again to continue."
            )
        yield key, result


def _result(task: "ray.ObjectRef[Any]") -> Any:
    try:
        return ray.get(task)
    except WorkerCrashedError:
        return Crash(
            f"The trial ended its worker {_RETRIES + 1} times, for lack of memory or by a crash."
        )
    except RayError as error:
        if cause := loss_behind(error) or shortage_behind(error):
            return Crash(f"{in_brief(cause)}.")
        raise
