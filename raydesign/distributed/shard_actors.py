"""The population in actors, each holding a shard of rows indexed by cell."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, cast

import ray

from raydesign.core.pool import Pool
from raydesign.core.rows import Rows
from raydesign.core.shard import Readable, Shard, ShardSummary
from raydesign.core.shard_copies import CopiedPool, ShardCopy
from raydesign.core.types import Ints
from raydesign.distributed.patience import result_of
from raydesign.distributed.runtime import live_nodes
from raydesign.distributed.tasks import RESTARTED_ON_LOSS, get_keeping_cpu

_ROWS_PER_SHARD = 4_000_000
_ROWS_FOR_ONE_SHARD = 500_000
_SECONDS_BETWEEN_PINGS = 1.0
_pinged_at = -math.inf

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

    def copy_bytes(self, source: Source, whole: bool) -> int:
        return ShardCopy.bytes_of(cast(Shard, self._opened(source)), whole)

    def copy(self, source: Source, whole: bool) -> tuple[ShardCopy, None]:
        """The second output tells the caller that the first is ready, without sending it."""
        return ShardCopy.of(cast(Shard, self._opened(source)), whole), None


@dataclass(frozen=True)
class Population:
    """Handles and counts: small enough to send to every task."""

    shards: Sequence[tuple[Any, Source]]
    summaries: Sequence[ShardSummary]
    copies: Sequence["ray.ObjectRef[ShardCopy]"] = ()
    """Outputs of the actors, so Ray has them made again if they are lost."""

    def copied(self) -> "Population":
        """With as much as a node has room for: every column, the outcomes alone, or nothing.
        Ray brings a copy to a node once, and all its workers map it."""
        room = _room_on_a_node()
        # Whole copies leave as much again for the blocks that they were made from.
        for whole, most in ((True, room / 2), (False, room)):
            sizes = [actor.copy_bytes.remote(source, whole) for actor, source in self.shards]
            if sum(map(result_of, sizes)) <= most:
                made = [a.copy.options(num_returns=2).remote(s, whole) for a, s in self.shards]
                for _, ready in made:
                    result_of(ready)
                return replace(self, copies=[copy for copy, _ in made])
        return self

    def pool(self) -> Pool:
        return self._mapped if self.copies else Pool(self.summaries, self._fetch, remote=True)

    @cached_property
    def _mapped(self) -> Pool:
        # Not `self._fetch`: in a cycle of references the copies would stay mapped for longer.
        fetch = Population(self.shards, self.summaries)._fetch
        return CopiedPool(self.summaries, fetch, get_keeping_cpu(self.copies))

    def _fetch(self, asked: Mapping[int, tuple[Ints, Ints]]) -> list[Rows]:
        calls = [(*self.shards[shard], rows) for shard, rows in asked.items()]
        return get_keeping_cpu([actor.take.remote(source, *rows) for actor, source, rows in calls])

    def require_open(self) -> None:
        """Raises `ActorDiedError` once whoever opened the population has left. A process
        asks only now and then, and processes ask different shards."""
        global _pinged_at
        if time.monotonic() - _pinged_at > _SECONDS_BETWEEN_PINGS:
            actor, _ = self.shards[os.getpid() % len(self.shards)]
            get_keeping_cpu([actor.ping.remote()])
            _pinged_at = time.monotonic()


def _room_on_a_node() -> float:
    """Half of the smallest object store of those that serve trials."""
    nodes = [node["Resources"] for node in live_nodes()]
    working = [node for node in nodes if node.get("CPU")] or nodes
    return float(min(node.get("object_store_memory", 0) for node in working) / 2)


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
