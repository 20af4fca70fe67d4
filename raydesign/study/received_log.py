"""What a study's log holds of the arm that each person really got. It needs no NumPy."""

from collections.abc import Iterable, Iterator
from typing import Any

from raydesign.study.log_tables import Tables

_SCHEMA = (
    """CREATE TABLE IF NOT EXISTS receipts (
    sequence INTEGER PRIMARY KEY,
    place INTEGER NOT NULL REFERENCES assignments,
    kind TEXT NOT NULL CHECK (kind IN ('received', 'received correction')),
    arm INTEGER NOT NULL CHECK (arm >= 0),
    remark TEXT,
    at TEXT NOT NULL
)""",
    "CREATE INDEX IF NOT EXISTS receipts_of_unit ON receipts (place, sequence)",
)


class Receipts:
    """The table appears with the first. Earlier releases pass over it."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        return self._tables.execute(query, values) if self._tables.has("receipts") else iter(())

    def count(self) -> int:
        return sum(count for (count,) in self._rows("SELECT count(*) FROM receipts"))

    def values(self) -> Iterator[tuple[int, float | None]]:
        """Each entry's place and arm, oldest first."""
        return self._rows("SELECT place, arm FROM receipts ORDER BY sequence")

    def remarked(self, remark: str) -> Iterator[int]:
        """The places of the units whose latest entry has this remark."""
        query = """SELECT place FROM receipts r WHERE remark = ? AND NOT EXISTS
        (SELECT 1 FROM receipts WHERE place = r.place AND sequence > r.sequence)"""
        return (place for (place,) in self._rows(query, remark))

    def history(self, places: range) -> list[tuple[Any, ...]]:
        """As `Events.history`."""
        query = """SELECT place, kind, arm, at, remark FROM receipts
        WHERE place >= ? AND place < ? ORDER BY place, sequence"""
        return list(self._rows(query, places.start, places.stop))

    def add(self, entries: Iterable[tuple[int, bool, int, str]]) -> None:
        """Each is a unit's place, whether it had an entry, the arm, and any remark."""
        for statement in _SCHEMA:
            self._tables.execute(statement)
        now = self._tables.now()
        rows = (
            (place, "received correction" if had else "received", arm, remark or None, now)
            for place, had, arm, remark in entries
        )
        self._tables.insert("receipts", "place, kind, arm, remark, at", rows)
