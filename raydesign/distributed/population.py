"""The population in actors, each holding a shard of rows indexed by cell."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import ray

from raydesign.core.pool import Pool
from raydesign.core.rows import Rows
from raydesign.core.shard import Shard, ShardSummary
from raydesign.core.types import Ints
from raydesign.distributed.tasks import RESTARTED_ON_LOSS

_ROWS_PER_SHARD = 4_000_000
_ROWS_FOR_ONE_SHARD = 500_000

OpenShard: TypeAlias = Callable[[], Shard]
"""Builds a shard from its lasting source, at the start and again whenever its actor is lost."""


def default_shard_count(rows: int) -> int:
    return 1 if rows <= _ROWS_FOR_ONE_SHARD else max(2, math.ceil(rows / _ROWS_PER_SHARD))


class PopulationShard:
    def __init__(self, open_shard: OpenShard) -> None:
        self._shard = open_shard()

    def summary(self) -> ShardSummary:
        return self._shard.summary()

    def take(self, strata: Ints, places: Ints) -> Rows:
        return self._shard.take(strata, places)


@dataclass(frozen=True)
class Population:
    """Handles and counts: small enough to send to every task."""

    actors: Sequence[Any]
    summaries: Sequence[ShardSummary]

    def pool(self) -> Pool:
        return Pool(self.summaries, self._fetch)

    def _fetch(self, asked: Mapping[int, tuple[Ints, Ints]]) -> list[Rows]:
        return ray.get([self.actors[shard].take.remote(*rows) for shard, rows in asked.items()])


@contextmanager
def population_actors(shards: Sequence[OpenShard]) -> Iterator[Population]:
    actor_class = ray.remote(scheduling_strategy="SPREAD", **RESTARTED_ON_LOSS)(PopulationShard)
    actors = [actor_class.remote(open_shard) for open_shard in shards]
    try:
        yield Population(actors, ray.get([actor.summary.remote() for actor in actors]))
    finally:
        for actor in actors:
            ray.kill(actor)
