"""What a study's log holds of one outcome. Each further outcome has tables like the primary's."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from raydesign.study.doubt_log import DoubtLog

CLOSING = "close"
"""The remark on a further outcome that was still pending when the study was closed."""
_SCHEMA = """
CREATE TABLE events{0} (
    sequence INTEGER PRIMARY KEY,
    place INTEGER NOT NULL REFERENCES assignments,
    kind TEXT NOT NULL CHECK (kind IN ('outcome', 'correction', 'withdrawal')),
    value REAL,
    at TEXT NOT NULL
);
CREATE INDEX events{0}_of_unit ON events{0} (place, sequence);
"""


class Enrolled(NamedTuple):
    """A unit, with its latest event in one outcome."""

    place: int
    id: str
    batch: int
    cell: int
    arm: int
    probability: float | None
    propensity: float | None
    last_event: str | None
    outcome: float | None


def _suffix(number: int) -> str:
    """Tables go by an outcome's number, since its name is the user's text."""
    return f"_{number}" if number else ""


def events_schema(outcomes: int) -> str:
    return "".join(_SCHEMA.format(_suffix(number)) for number in range(outcomes))


class Events:
    """`number` is 0 for the primary outcome. `label` names it in messages, if it has to be."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        has: Callable[[str], bool],
        now: Callable[[], str],
        number: int,
        label: str | None,
    ) -> None:
        self._connection, self._has, self._now = connection, has, now
        self._events, self._remarks = f"events{_suffix(number)}", f"remarks{_suffix(number)}"
        self.is_further, self.label = number > 0, label
        self.doubts = DoubtLog(connection, has, now, _suffix(number))

    def units(self) -> list[Enrolled]:
        """In order of enrolment."""
        rows = self._connection.execute(
            f"""SELECT a.place, id, batch, cell, arm, probability, propensity, kind, value
            FROM assignments a LEFT JOIN {self._events}
            ON sequence = (SELECT max(sequence) FROM {self._events} e WHERE e.place = a.place)
            ORDER BY a.place"""
        )
        return list(map(Enrolled._make, rows))

    def values(self) -> Iterator[tuple[int, float | None]]:
        """Each event's place and value, oldest first. Only a withdrawal has no value."""
        query = f"SELECT place, value FROM {self._events} ORDER BY sequence"
        return self._connection.execute(query)

    def withdrawn_by_closing(self) -> set[int]:
        """The places of those who have had no event since. Closing wrote the last first events."""
        if self.is_further:
            return self.remarked(CLOSING)
        if not self._has("closures"):
            return set()
        rows = self._connection.execute(
            """SELECT place, count(*) FROM events GROUP BY place
            ORDER BY min(sequence) DESC LIMIT (SELECT withdrawn FROM closures)"""
        )
        return {place for place, events in rows if events == 1}

    def _all_remarks(self) -> dict[int, str]:
        """By an event's sequence number. The table appears with the first remark."""
        query = f"SELECT sequence, remark FROM {self._remarks}"
        return dict(self._connection.execute(query)) if self._has(self._remarks) else {}

    def remarked(self, remark: str) -> set[int]:
        """The places of the units whose latest event has this remark."""
        remarks = self._all_remarks()
        query = f"SELECT place, max(sequence) FROM {self._events} GROUP BY place"
        return {p for p, last in self._connection.execute(query) if remarks.get(last) == remark}

    def had_outcome(self, place: int, value: float) -> bool:
        query = f"SELECT 1 FROM {self._events} WHERE place = ? AND value = ?"
        return self._connection.execute(query, [place, value]).fetchone() is not None

    def count(self) -> int:
        return int(self._connection.execute(f"SELECT count(*) FROM {self._events}").fetchone()[0])

    def replacements(self) -> int:
        """How many values have been corrected or withdrawn."""
        query = f"""SELECT count(*) FROM {self._events} e WHERE kind != 'outcome'
        AND EXISTS (SELECT 1 FROM {self._events}
            WHERE place = e.place AND sequence < e.sequence AND value NOT NULL)"""
        return int(self._connection.execute(query).fetchone()[0])

    def history(self) -> list[tuple[int, tuple[Any, ...]]]:
        """Each event's place, with its kind, value, time and remark."""
        remarks = self._all_remarks()
        query = f"SELECT sequence, place, kind, value, at FROM {self._events} ORDER BY sequence"
        rows = self._connection.execute(query)
        return [(place, (*event, remarks.get(sequence))) for sequence, place, *event in rows]

    def add(
        self,
        events: Sequence[tuple[int, str, float | None]],
        remarks: Mapping[int, str] | None = None,
    ) -> None:
        """Each is a unit's place, a kind and a value. `remarks` go by place too."""
        now, connection = self._now(), self._connection
        connection.executemany(
            f"INSERT INTO {self._events} (place, kind, value, at) VALUES (?, ?, ?, ?)",
            ((*event, now) for event in events),
        )
        if made := [(remark, place) for place, remark in (remarks or {}).items() if remark]:
            connection.execute(
                f"CREATE TABLE IF NOT EXISTS {self._remarks} "
                f"(sequence INTEGER PRIMARY KEY REFERENCES {self._events}, remark TEXT NOT NULL)"
            )
            connection.executemany(
                f"INSERT INTO {self._remarks} SELECT max(sequence), ? FROM {self._events}"
                " WHERE place = ?",
                made,
            )
