"""What `assign` plans from, held by Ray's actors."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from raydesign.core.pool import Pool
from raydesign.core.problem import Cells
from raydesign.core.resources import Resources
from raydesign.core.sample import Sample
from raydesign.core.shard import Readable
from raydesign.designs.base import Sharding
from raydesign.designs.history import CellStatistics
from raydesign.distributed.posterior import posterior_actor
from raydesign.distributed.runtime import cluster_cpus, ray_runtime
from raydesign.distributed.shard_actors import default_shard_count, population_actors
from raydesign.distributed.shipping import sent_with_code
from raydesign.distributed.tasks import grid_sharding
from raydesign.distributed.visibility import require_visible


@contextmanager
def in_actors(
    folder: Path,
    shards_of: Callable[[int], Iterable[Callable[[], Readable]]],
    cells: Cells,
    sample: Sample,
    plugins: Sequence[str],
    resources: Resources,
) -> Iterator[tuple[CellStatistics, Pool, Sharding]]:
    with ray_runtime(resources), sent_with_code(plugins):
        require_visible(str(folder.resolve()))
        # A stored shard holds no rows in memory, so more actors than CPUs would only cost time.
        shards = resources.shards or min(default_shard_count(cells.total), cluster_cpus())
        log = (len(cells), cells.arms, sample.cell, sample.arm, sample.outcome)
        with (
            posterior_actor(log) as posterior,
            population_actors(list(shards_of(shards))) as actors,
        ):
            yield posterior(), actors.pool(), grid_sharding(resources.grid_shards, cluster_cpus())
