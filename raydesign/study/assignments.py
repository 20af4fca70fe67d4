"""Whom a study's log has enrolled. Places count from 0, in order of enrolment, without gaps."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar, cast

from raydesign.core.attrition import Counts
from raydesign.study.log_tables import Tables

Places = TypeVar("Places", bound=Sequence[int])
BLOCK_ROWS = 50_000
"""The most rows that are Python objects at one time."""
_CACHE_KIB = 400 * 2**10
"""Ids come in no order, so a batch of millions writes all over their index."""
GROUPS_SCHEMA = """
ALTER TABLE assignments ADD unit INTEGER;
ALTER TABLE assignments ADD stratum INTEGER;
CREATE INDEX assignments_of_unit ON assignments (unit) WHERE unit NOT NULL;
"""


def in_blocks(places: Places) -> Iterator[Places]:
    return (
        cast(Places, places[start : start + BLOCK_ROWS])
        for start in range(0, len(places), BLOCK_ROWS)
    )


class Assignments:
    def __init__(self, tables: Tables, grouped: bool) -> None:
        self._tables, self._grouped = tables, grouped
        self._counts: tuple[Counts, Counter[int]] | None = None

    def __len__(self) -> int:
        query = "SELECT coalesce(max(place) + 1, 0) FROM assignments"
        return int(self._tables.execute(query).fetchone()[0])

    def rows(self, columns: Iterable[str], places: Sequence[int] | None = None) -> Iterator[Any]:
        """In the order of the places, and read as they are used."""
        places = range(len(self)) if places is None else places
        query = f"SELECT {', '.join(columns)} FROM assignments WHERE place"
        if not isinstance(places, range):
            return (self._tables.execute(f"{query} = ?", [each]).fetchone() for each in places)
        query += " >= ? AND place < ? ORDER BY place"
        return self._tables.execute(query, [places.start, places.stop])

    def at(self, place: int, column: str) -> Any:
        return next(self.rows([column], range(place, place + 1)))[0]

    def places_of(self, ids: Sequence[str]) -> dict[str, int]:
        """Of those who are enrolled."""
        query = "SELECT id, place FROM assignments WHERE id IN"
        return dict(self._tables.among(query, ids)) if len(self) else {}

    def units(self) -> Iterator[int]:
        query = "SELECT DISTINCT unit FROM assignments WHERE unit NOT NULL"
        return (unit for (unit,) in self._tables.execute(query))

    def clusters_by_arm(self) -> Counter[int]:
        query = "SELECT arm, count(DISTINCT unit) FROM assignments GROUP BY arm"
        return Counter(dict(self._tables.execute(query)))

    def of_unit(self, unit: int) -> tuple[int, float, int | None] | None:
        """A cluster's arm, propensity and stratum, if it is enrolled."""
        query = "SELECT arm, propensity, stratum FROM assignments WHERE unit = ? LIMIT 1"
        return next(self._tables.execute(query, [unit]), None)

    def features(self, places: Sequence[int]) -> bytes:
        """As rows of little-endian float32, by place. Columns of costs come last."""
        among = ", ".join(map("{:d}".format, places))
        query = f"SELECT features FROM assignments WHERE place IN ({among}) ORDER BY place"
        return b"".join(row for (row,) in self._tables.execute(query))

    def counts(self) -> tuple[Counts, Counter[int]]:
        """By batch and arm, and by cell. SQL would sort all rows to group them."""
        if self._counts is None:
            by_arm, by_cell = Counts(), Counter[int]()
            for at, count in Counter(self.rows(("batch", "arm", "cell"))).items():
                by_arm[at[:2]] += count
                by_cell[at[2]] += count
            self._counts = by_arm, by_cell
        return self._counts

    def have_probabilities(self) -> bool:
        query = "SELECT 1 FROM assignments WHERE probability IS NULL LIMIT 1"
        return self._tables.execute(query).fetchone() is None

    def of_batch(self, batch: int) -> range:
        """Its places, which bisection finds without an index."""
        start, stop = (
            end(range(len(self)), batch, key=lambda place: self.at(place, "batch"))
            for end in (bisect_left, bisect_right)
        )
        return range(start, stop)

    def add(self, batch: int, rows: Iterable[Sequence[Any]]) -> None:
        """Each has an id, a cell, an arm, a probability, a propensity and the features. With
        clusters or strata, the keys of both follow."""
        self._counts = None
        self._tables.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        columns = "place, batch, id, cell, arm, probability, propensity, features"
        columns += ", unit, stratum" if self._grouped else ""
        placed = ((place, batch, *row) for place, row in enumerate(rows, len(self)))
        self._tables.insert("assignments", columns, placed)
