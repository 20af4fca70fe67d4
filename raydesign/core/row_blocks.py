"""Matrices that are too tall to hold, made and used a block of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from raydesign.core.types import Bools, Floats, Ints

_MOST_HELD = 16_000_000
_BLOCK_VALUES = 2_000_000

Which: TypeAlias = Ints | slice


def row_slices(rows: int, width: int) -> list[slice]:
    """At least one, even of no rows."""
    step = max(_BLOCK_VALUES // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, max(rows, 1), step)]


def by_rows(function: Callable[[slice], np.ndarray], rows: int, width: int) -> np.ndarray:
    """`function(slice(None))`, for one that works row by row and needs `width` values for each."""
    first, *others = row_slices(rows, width)
    start = function(first)
    if not others:
        return start
    whole = np.empty((rows, *start.shape[1:]), start.dtype)
    whole[first] = start
    for block in others:
        whole[block] = function(block)
    return whole


@dataclass(frozen=True)
class RowBlocks:
    """It is indexed and multiplied as an array is."""

    make: Callable[[Which], Floats]
    rows: Ints
    width: int
    __array_ufunc__: ClassVar[None] = None  # So that NumPy leaves `array @ self` to this class.

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    def __getitem__(self, which: Which | Bools) -> "Matrix":
        rows = self.rows[which]
        fits = len(rows) * self.width <= _MOST_HELD
        return self.make(rows) if fits else RowBlocks(self.make, rows, self.width)

    def __matmul__(self, other: Floats) -> Floats:
        return by_rows(lambda block: dense(self, block) @ other, *self.shape)

    def __rmatmul__(self, vector: Floats) -> Floats:
        return np.asarray(sum(vector[block] @ values for block, values in blocks_of(self)))

    def mean(self, axis: Literal[0]) -> Floats:
        return np.ones(len(self)) @ self / len(self)


Matrix: TypeAlias = Floats | RowBlocks


def matrix_of(make: Callable[[Which], Floats], rows: int, width: int) -> Matrix:
    """`make` gives any of its rows. A small one is made at once."""
    if rows * width <= _MOST_HELD:
        return make(slice(None))
    return RowBlocks(make, np.arange(rows), width)


def dense(matrix: Matrix, which: Which) -> Floats:
    return matrix.make(matrix.rows[which]) if isinstance(matrix, RowBlocks) else matrix[which]


def blocks_of(matrix: Matrix) -> Iterator[tuple[slice, Floats]]:
    return ((block, dense(matrix, block)) for block in row_slices(*matrix.shape))
