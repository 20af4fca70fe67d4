"""A shard made of blocks in the object store. Each actor imports this, so it imports little."""

from collections.abc import Sequence
from dataclasses import replace

import ray

from raydesign.core.rows import Rows
from raydesign.core.shard import Shard
from raydesign.latent.grid import Grid


def with_cells(rows: Rows, grid: Grid) -> Rows:
    """In place of lattice codes."""
    return replace(rows, cell=grid.cells(rows.cell))


def open_blocks(parts: Sequence[tuple["ray.ObjectRef[Rows]", slice]], grid: Grid) -> Shard:
    return Shard([with_cells(ray.get(block)[rows], grid) for block, rows in parts], len(grid))
