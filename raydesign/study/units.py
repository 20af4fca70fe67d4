"""The log's units as NumPy columns, indexed by place. Ids and features are read apart."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from raydesign.columns.matching import text_array
from raydesign.core.types import Bools, Floats, Ints
from raydesign.study.assignments import BLOCK_ROWS
from raydesign.study.events import Events
from raydesign.study.log import Log

_ASSIGNED = {"batch": "i4", "cell": "i4", "arm": "i4", "probability": "f8", "propensity": "f8"}


@dataclass(frozen=True)
class Units:
    """In order of enrolment, with their latest events in one outcome."""

    batch: Ints
    """From 1."""
    cell: Ints
    arm: Ints
    probability: Floats
    """NaN if the design gave none. Likewise `propensity`."""
    propensity: Floats
    outcome: Floats
    """As recorded. NaN if it is pending or withdrawn."""
    settled: Bools
    """Whether it has an outcome or has withdrawn."""

    def __len__(self) -> int:
        return len(self.batch)

    @property
    def known(self) -> Bools:
        return ~np.isnan(self.outcome)

    def marking(self, places: Iterable[int] | Ints | Bools) -> Bools:
        marked = np.zeros(len(self), bool)
        marked[places if isinstance(places, np.ndarray) else np.fromiter(places, np.int64)] = True
        return marked

    @staticmethod
    def of(log: Log) -> "Units":
        """With the primary outcome."""
        count = log.enrolled()
        columns = {name: np.empty(count, kind) for name, kind in _ASSIGNED.items()}
        for number, block in enumerate(_blocks(log.assignments.rows(_ASSIGNED), _ASSIGNED)):
            for name, column in columns.items():
                column[number * BLOCK_ROWS :][: len(block)] = block[name]
        outcome, settled = outcomes_of(log.primary, count)
        return Units(**columns, outcome=outcome, settled=settled)

    def with_outcome(self, events: Events) -> "Units":
        """The same people with another outcome, whose other columns they share."""
        outcome, settled = outcomes_of(events, len(self))
        return replace(self, outcome=outcome, settled=settled)


def _blocks(rows: Iterator[Any], kinds: dict[str, str]) -> Iterable[np.ndarray]:
    """NULL becomes NaN."""
    while len(block := np.fromiter(itertools.islice(rows, BLOCK_ROWS), list(kinds.items()))):
        yield block


def ids_in(log: Log) -> pa.Array:
    rows, blocks = itertools.chain.from_iterable(log.assignments.rows(["id"])), [text_array([])]
    while block := list(itertools.islice(rows, BLOCK_ROWS)):
        blocks.append(text_array(block))
    return pa.concat_arrays(blocks)


def one_by_one(*columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Their rows, as Python's own values."""
    for start in range(0, len(columns[0]), BLOCK_ROWS):
        yield from zip(*(each[start:][:BLOCK_ROWS].tolist() for each in columns), strict=True)


def outcomes_of(events: Events, enrolled: int) -> tuple[Floats, Bools]:
    """The `outcome` and `settled` of `Units`."""
    outcome, settled = np.full(enrolled, np.nan), np.zeros(enrolled, bool)
    for block in _blocks(events.values(), {"place": "i8", "value": "f8"}):
        outcome[block["place"]], settled[block["place"]] = block["value"], True  # The last stays.
    return outcome, settled


def stored_values_at(log: Log, places: Ints, width: int) -> Floats:
    """A row for each place, in any order: the features, and then any columns of costs. `width`
    counts both."""
    values, order = np.empty((len(places), width), np.float32), np.argsort(places, kind="stable")
    for start in range(0, len(places) if width else 0, BLOCK_ROWS):
        rows = order[start : start + BLOCK_ROWS]
        wanted, own = np.unique(places[rows], return_inverse=True)
        stored = log.assignments.features(wanted.tolist())
        values[rows] = np.frombuffer(stored, "<f4").reshape(-1, width)[own]
    return values
