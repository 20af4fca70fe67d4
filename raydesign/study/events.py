"""What a study's log holds of one outcome. Each further outcome has tables like the primary's."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from raydesign.core.attrition import ClusterCounts, Counts
from raydesign.study.doubt_log import DoubtLog
from raydesign.study.log_tables import Tables

CLOSING = "close"
"""The remark on a further outcome that was still pending when the study was closed."""
REASON = "reason: "
"""In a withdrawal's remark, the user's own words follow it, to the end."""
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


class Missing(NamedTuple):
    """Those without an outcome."""

    pending: Counts
    withdrawn: Counts


def _suffix(number: int) -> str:
    """Tables go by an outcome's number, since its name is the user's text."""
    return f"_{number}" if number else ""


def events_schema(outcomes: int) -> str:
    return "".join(_SCHEMA.format(_suffix(number)) for number in range(outcomes))


class Events:
    """`number` is 0 for the primary outcome. `label` names it in messages, if it has to be."""

    def __init__(self, tables: Tables, number: int, label: str | None) -> None:
        self.tables = tables
        self._events, self._remarks = f"events{_suffix(number)}", f"remarks{_suffix(number)}"
        self.is_further, self.label = number > 0, label
        self.doubts = DoubtLog(tables, _suffix(number))
        self._missing: Missing | None = None
        others = f"NOT EXISTS (SELECT 1 FROM {self._events} WHERE place = e.place AND sequence"
        self._is_first, self._is_latest = f"{others} < e.sequence)", f"{others} > e.sequence)"
        self._is_pending = f"NOT EXISTS (SELECT 1 FROM {self._events} WHERE place = a.place)"

    def values(self) -> Iterator[tuple[int, float | None]]:
        """Each event's place and value, oldest first. Only a withdrawal has no value."""
        query = f"SELECT place, value FROM {self._events} ORDER BY sequence"
        return self.tables.execute(query)

    def missing(self) -> Missing:
        """It is counted once for each state of the log."""
        if self._missing is None:
            pending = f"SELECT batch, arm FROM assignments a WHERE {self._is_pending}"
            withdrawn = f"""SELECT batch, arm FROM {self._events} e CROSS JOIN assignments a
            ON a.place = e.place WHERE kind = 'withdrawal' AND {self._is_latest}"""
            execute = self.tables.execute
            self._missing = Missing(Counter(execute(pending)), Counter(execute(withdrawn)))
        return self._missing

    def missing_by_cluster(self) -> ClusterCounts:
        latest = f"SELECT value FROM {self._events} WHERE place = a.place ORDER BY sequence DESC"
        query = f"""SELECT min(batch), min(arm), count(*), sum(({latest} LIMIT 1) IS NULL)
        FROM assignments a GROUP BY unit"""
        return self.tables.execute(query).fetchall()

    def forget_counts(self) -> None:
        self._missing = None

    def last_batch(self) -> int:
        """That has any event, or else 0."""
        query = f"""SELECT coalesce(max(batch), 0) FROM assignments
        WHERE place = (SELECT max(place) FROM {self._events})"""
        return int(self.tables.execute(query).fetchone()[0])

    def only_value(self) -> float | None:
        """The outcome of all who have one, if it is the same."""
        execute = self.tables.execute
        query = f"SELECT value FROM {self._events} e WHERE value IS NOT ? AND value NOT NULL"
        query += f" AND {self._is_latest} LIMIT 1"
        first = execute(query, [None]).fetchone()
        return None if first is None or execute(query, first).fetchone() else float(first[0])

    def _places(self, query: str, *values: object) -> Iterator[int]:
        return itertools.chain.from_iterable(self.tables.execute(query, values))

    def withdrawn_by_closing(self) -> Iterator[int]:
        """The places of those who have had no event since. Closing wrote the last first events."""
        if self.is_further:
            return self.remarked(CLOSING)
        if not self.tables.has("closures"):
            return iter(())
        first = f"""SELECT place, sequence FROM {self._events} e WHERE {self._is_first}
        ORDER BY sequence DESC LIMIT (SELECT withdrawn FROM closures)"""
        return self._places(f"SELECT place FROM ({first}) e WHERE {self._is_latest}")

    def remarked(self, remark: str) -> Iterator[int]:
        """The places of the units whose latest event has this remark. The table appears with the
        first remark."""
        query = f"""SELECT place FROM {self._remarks} r CROSS JOIN {self._events} e
        ON e.sequence = r.sequence WHERE remark = ? AND {self._is_latest}"""
        return self._places(query, remark) if self.tables.has(self._remarks) else iter(())

    def reasons(self) -> Iterator[tuple[int, str]]:
        """The place of each unit that is now withdrawn for a stated reason, and that reason."""
        query = f"""SELECT place, remark FROM {self._remarks} r CROSS JOIN {self._events} e
        ON e.sequence = r.sequence WHERE kind = 'withdrawal' AND instr(remark, ?)
        AND {self._is_latest}"""
        rows = self.tables.execute(query, [REASON]) if self.tables.has(self._remarks) else ()
        return ((place, remark.partition(REASON)[2]) for place, remark in rows)

    def had_outcome(self, place: int, value: float) -> bool:
        query = f"SELECT 1 FROM {self._events} WHERE place = ? AND value = ?"
        return self.tables.execute(query, [place, value]).fetchone() is not None

    def count(self) -> int:
        return int(self.tables.execute(f"SELECT count(*) FROM {self._events}").fetchone()[0])

    def replacements(self) -> int:
        """How many values have been corrected or withdrawn. A new reason replaces none."""
        query = f"""SELECT count(*) FROM {self._events} e WHERE kind != 'outcome'
        AND (value NOT NULL OR (SELECT value FROM {self._events}
            WHERE place = e.place AND sequence < e.sequence ORDER BY sequence DESC) NOT NULL)
        AND EXISTS (SELECT 1 FROM {self._events}
            WHERE place = e.place AND sequence < e.sequence AND value NOT NULL)"""
        return int(self.tables.execute(query).fetchone()[0])

    def history(self, places: range) -> list[tuple[Any, ...]]:
        """Each event's place, kind, value, time and remark, by place and then oldest first."""
        remark = f"(SELECT remark FROM {self._remarks} WHERE sequence = e.sequence)"
        remark = remark if self.tables.has(self._remarks) else "NULL"
        query = f"""SELECT place, kind, value, at, {remark}
        FROM {self._events} e WHERE place >= ? AND place < ? ORDER BY place, sequence"""
        return self.tables.execute(query, [places.start, places.stop]).fetchall()

    def add(
        self, events: Iterable[tuple[int, str, float | None]], remarks: Iterable[str] = ()
    ) -> None:
        """Each is a unit's place, a kind and a value. `remarks` are theirs in turn, or empty."""
        now, first = self.tables.now(), self._next_sequence()
        rows = ((*event, now) for event in events)
        self.tables.insert(self._events, "place, kind, value, at", rows)
        self._added(first, remarks)

    def withdraw_pending(self) -> int:
        """On closing. Returns how many."""
        first = self._next_sequence()
        query = f"""INSERT INTO {self._events} (place, kind, at)
        SELECT place, 'withdrawal', ? FROM assignments a WHERE {self._is_pending} ORDER BY place"""
        count = self.tables.execute(query, [self.tables.now()]).rowcount
        self._added(first, itertools.repeat(CLOSING, count) if self.is_further else ())
        return count

    def _next_sequence(self) -> int:
        query = f"SELECT coalesce(max(sequence), 0) + 1 FROM {self._events}"
        return int(self.tables.execute(query).fetchone()[0])

    def _added(self, first: int, remarks: Iterable[str]) -> None:
        self.forget_counts()
        made = (each for each in enumerate(remarks, first) if each[1])
        if one := next(made, None):
            self.tables.execute(
                f"CREATE TABLE IF NOT EXISTS {self._remarks} "
                f"(sequence INTEGER PRIMARY KEY REFERENCES {self._events}, remark TEXT NOT NULL)"
            )
            rows = itertools.chain([one], made)
            self.tables.insert(self._remarks, "sequence, remark", rows)
