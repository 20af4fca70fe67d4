"""Many rows of a stored population, without ever holding all their features."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np
import pyarrow as pa

from raydesign.core.row_blocks import Which, matrix_of, row_slices
from raydesign.core.rows import Rows
from raydesign.core.types import Floats, Ints


class Stored(Protocol):
    @property
    def counts(self) -> Ints: ...

    def read(self, rows: Ints) -> tuple[pa.Array, Rows]: ...


def _without_features(block: Stored, places: Ints, width: int) -> Iterator[Rows]:
    for part in row_slices(len(places), width):
        rows = block.read(places[part])[1]
        costs = None if rows.costs is None else rows.costs.copy()  # A view would keep them.
        yield Rows(rows.number, np.empty((len(rows), 0), np.float32), rows.cell, costs=costs)


def every_nth(blocks: Sequence[Stored], step: int, width: int) -> Rows:
    """Of each block, in the order of the source. Features that are too many to hold are a
    `RowBlocks`, which reads them again when they are used."""
    places = [np.arange(0, block.counts.sum(), step) for block in blocks]
    each = zip(blocks, places, strict=True)
    rows = Rows.join([part for own in each for part in _without_features(*own, width)])
    order = np.argsort(rows.number)
    owner = np.repeat(np.arange(len(blocks)), list(map(len, places)))[order]
    place = np.concatenate(places)[order]

    def read(which: Which) -> Floats:
        owners = owner[which]
        features = np.empty((len(owners), width), np.float32)
        for number in np.unique(owners):
            own = owners == number
            features[own] = blocks[number].read(place[which][own])[1].features
        return features

    return replace(rows[order], features=cast(Floats, matrix_of(read, len(rows), width)))


def in_source_order(block: Stored, width: int) -> Iterator[tuple[pa.Array, Rows]]:
    parts = _without_features(block, np.arange(block.counts.sum()), width)
    order = np.argsort(np.concatenate([part.number for part in parts]))
    return (block.read(order[part]) for part in row_slices(len(order), width))


@dataclass(frozen=True)
class InMemory:
    ids: pa.Array
    rows: Rows

    @property
    def counts(self) -> Ints:
        return np.bincount(self.rows.cell)

    def read(self, rows: Ints) -> tuple[pa.Array, Rows]:
        return self.ids.take(rows), self.rows[rows]


class Members:
    """The people whom an analysis advises on, and scores."""

    def __init__(self, blocks: Sequence[Stored], width: int) -> None:
        self._blocks, self._width = [each for each in blocks if each.counts.any()], width
        self.total = sum(int(each.counts.sum()) for each in blocks)

    def spread(self, at_most: int) -> Rows:
        """Everybody or, of more than so many, every so manyth of each cell."""
        return every_nth(self._blocks, math.ceil(self.total / at_most), self._width)

    def in_order(self) -> Iterator[tuple[pa.Array, Rows]]:
        """Everybody's ids and rows, as their sources had them."""
        for block in self._blocks:
            yield from in_source_order(block, self._width)
