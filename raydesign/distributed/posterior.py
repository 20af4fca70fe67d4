"""The posterior's sufficient statistics in an actor, rebuilt from the log if the actor is lost."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import ray

from raydesign.core.types import Floats, Ints
from raydesign.designs.history import CellStatistics
from raydesign.distributed.patience import result_of
from raydesign.distributed.tasks import RESTARTED_ON_LOSS

Log: TypeAlias = tuple[int, int, Ints, Ints, Floats]
"""The numbers of cells and of arms, and each enrolled unit's cell, arm and outcome."""


class PosteriorActor:
    def __init__(self) -> None:
        self._statistics: CellStatistics | None = None

    def statistics(self, log: "list[ray.ObjectRef[Log]]") -> CellStatistics:
        if self._statistics is None:
            cell_count, arm_count, cells, arms, outcomes = ray.get(log[0])
            self._statistics = CellStatistics(cell_count, arm_count)
            self._statistics.add(cells, arms, outcomes)
        return self._statistics


@contextmanager
def posterior_actor(log: Log) -> Iterator[Callable[[], CellStatistics]]:
    actor: Any = ray.remote(**RESTARTED_ON_LOSS)(PosteriorActor).remote()
    source = [ray.put(log)]
    try:
        yield lambda: result_of(actor.statistics.remote(source))
    finally:
        ray.kill(actor)
