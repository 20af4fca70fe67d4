"""The population in actors, each holding a shard of rows indexed by cell."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import ray

from raydesign.core.pool import Pool
from raydesign.core.rows import Rows
from raydesign.core.shard import Readable, ShardSummary
from raydesign.core.types import Ints
from raydesign.distributed.patience import result_of
from raydesign.distributed.tasks import RESTARTED_ON_LOSS, get_keeping_cpu

_ROWS_PER_SHARD = 4_000_000
_ROWS_FOR_ONE_SHARD = 500_000

OpenShard: TypeAlias = Callable[[], Readable]
"""Builds a shard from its lasting source, at the start and again whenever its actor is lost."""


def default_shard_count(rows: int) -> int:
    return 1 if rows <= _ROWS_FOR_ONE_SHARD else max(2, math.ceil(rows / _ROWS_PER_SHARD))


Source: TypeAlias = "list[ray.ObjectRef[OpenShard]]"
"""In a list, so that Ray passes the reference and does not fetch the value for every call."""


class PopulationShard:
    """Every call names the source, since Ray cannot promise a restarted actor its arguments."""

    def __init__(self) -> None:
        self._shard: Readable | None = None

    def _opened(self, source: Source) -> Readable:
        if self._shard is None:
            self._shard = ray.get(source[0])()
        return self._shard

    def ping(self) -> None:
        return None

    def summary(self, source: Source) -> ShardSummary:
        return self._opened(source).summary()

    def take(self, source: Source, strata: Ints, places: Ints) -> Rows:
        return self._opened(source).take(strata, places)


@dataclass(frozen=True)
class Population:
    """Handles and counts: small enough to send to every task."""

    shards: Sequence[tuple[Any, Source]]
    summaries: Sequence[ShardSummary]

    def pool(self) -> Pool:
        return Pool(self.summaries, self._fetch)

    def _fetch(self, asked: Mapping[int, tuple[Ints, Ints]]) -> list[Rows]:
        calls = [(*self.shards[shard], rows) for shard, rows in asked.items()]
        return get_keeping_cpu([actor.take.remote(source, *rows) for actor, source, rows in calls])

    def require_open(self) -> None:
        """Raises `ActorDiedError` once whoever opened the population has left."""
        get_keeping_cpu([self.shards[0][0].ping.remote()])


@contextmanager
def population_actors(sources: Sequence[OpenShard]) -> Iterator[Population]:
    actor_class: Any = ray.remote(scheduling_strategy="SPREAD", **RESTARTED_ON_LOSS)(
        PopulationShard
    )
    shards: list[tuple[Any, Source]] = [(actor_class.remote(), [ray.put(s)]) for s in sources]
    try:
        summaries = [actor.summary.remote(source) for actor, source in shards]
        yield Population(shards, list(map(result_of, summaries)))
    finally:
        for actor, _ in shards:
            ray.kill(actor)
