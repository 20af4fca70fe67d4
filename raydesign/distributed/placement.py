"""The one way from a table to a population on a grid, for a sweep and for a study alike."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import ray

from raydesign.core.rows import Rows
from raydesign.core.threads import one_thread
from raydesign.core.types import Ints
from raydesign.distributed.patience import first_ready, result_of
from raydesign.latent.grid import Grid, Lattice
from raydesign.tables.contents import Piece
from raydesign.tables.survey import Survey
from raydesign.tables.table import Table, numbered


class Summary(Protocol):
    @property
    def codes(self) -> Ints:
        """The places on the lattice that a batch occupies."""


class Keeper(Protocol):
    """What becomes of each batch. It runs in the task that read the batch."""

    @property
    def columns(self) -> list[str]: ...

    def encode(self, batch: pa.Table, numbers: Ints, table: Table) -> Rows: ...

    def keep(self, rows: Rows, batch: pa.Table, table: Table) -> tuple[Summary, tuple[Rows, ...]]:
        """`cell` holds lattice codes. Returns a summary for the driver, and any blocks that are
        to stay in the object store."""


class Placed(NamedTuple):
    grid: Grid
    summaries: list[Any]
    blocks: list[list["ray.ObjectRef[Rows]"]]
    """Outputs of tasks, so Ray reads a piece again if the node that held them is lost."""


def place(table: Table, survey: Survey, lattice: Lattice, keeper: Keeper) -> Placed:
    """A summary and its blocks for each batch, in the table's order."""
    calls = survey.calls(table, lattice, keeper)
    streams: list[Any] = [_encode.remote(*arguments) for arguments in calls]
    grid, summaries, blocks = Grid(lattice, np.zeros(0, dtype=np.int64)), [], []
    outputs: Iterator[Any] = itertools.chain.from_iterable(map(_outputs, streams))
    for reference in outputs:
        summary, count = result_of(reference)
        # This refuses too many cells as soon as they appear.
        grid = Grid(lattice, np.union1d(grid.occupied, summary.codes))
        summaries.append(summary)
        blocks.append([next(outputs) for _ in range(count)])
    return Placed(grid, summaries, blocks)


def _outputs(stream: Any) -> Iterator[Any]:
    while first_ready([stream]) and (output := next(stream, None)) is not None:
        yield output


@ray.remote(max_retries=-1)
def _encode(
    piece: Piece, start: int, table: Table, lattice: Lattice, keeper: Keeper
) -> Iterator[Any]:
    for batch, numbers in numbered(piece, start, keeper.columns):
        rows = keeper.encode(batch, numbers, table)
        with one_thread():
            rows = replace(rows, cell=lattice.codes(rows.features, rows.costs))
        summary, blocks = keeper.keep(rows, batch, table)
        yield summary, len(blocks)
        yield from (block for block in blocks)  # Ray calls `send`, which only a generator has.
