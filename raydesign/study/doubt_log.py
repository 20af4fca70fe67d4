"""The doubts that `record` has raised, in a study's log. A doubt's latest row is its state."""

from typing import Literal, NamedTuple

from raydesign.core.doubts import Doubt
from raydesign.study.log_tables import Tables

State = Literal["open", "settled", "confirmed"]
Spelt = Literal["unit", "no event"]
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS {} (doubt INTEGER NOT NULL, at TEXT NOT NULL,"
    " state TEXT NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL, places BLOB NOT NULL)"
)
_HOLDING = ("unlike", "scale by arm", "coverage", "copies", "unit", "predates", "rest")
"""These could each make a large effect of none, and a stopping rule's look cannot be undone."""
ONLY_EVENTS = "only events"
"""It holds no look: a guardrail leaves out the batch instead."""


class LoggedDoubt(NamedTuple):
    number: int
    state: State
    kind: str
    text: str
    places: bytes
    """Of the units that it is about, as zlib-compressed bits."""


class DoubtLog:
    """Of one outcome. Each table appears with its first row."""

    def __init__(self, tables: Tables, suffix: str) -> None:
        self._doubts, self._spellings = f"doubts{suffix}", f"spellings{suffix}"
        self._execute, self._has, self._now = tables.execute, tables.has, tables.now

    def latest(self) -> list[LoggedDoubt]:
        query = f"""SELECT doubt, state, kind, text, places FROM {self._doubts}
        WHERE rowid IN (SELECT max(rowid) FROM {self._doubts} GROUP BY doubt) ORDER BY doubt"""
        return list(map(LoggedDoubt._make, self._execute(query))) if self._has(self._doubts) else []

    def texts(self, state: State) -> tuple[Doubt, ...]:
        return tuple(Doubt(each.text) for each in self.latest() if each.state == state)

    def open(self, kind: str) -> list[LoggedDoubt]:
        return [each for each in self.latest() if (each.state, each.kind) == ("open", kind)]

    def hold_looks(self) -> bool:
        return any(each.state == "open" and each.kind in _HOLDING for each in self.latest())

    def add(self, doubt: LoggedDoubt) -> None:
        self._execute(_SCHEMA.format(self._doubts))
        row = [doubt.number, self._now(), *doubt[1:]]
        self._execute(f"INSERT INTO {self._doubts} VALUES (?, ?, ?, ?, ?, ?)", row)

    def spelling(self, of: Spelt) -> str:
        """How the outcomes have been written so far. Empty if that is not known."""
        query = f"SELECT text FROM {self._spellings} WHERE what = ? ORDER BY rowid DESC"
        row = self._execute(query, [of]).fetchone() if self._has(self._spellings) else None
        return str(row[0]) if row else ""

    def add_spelling(self, of: Spelt, text: str) -> None:
        self._execute(
            f"CREATE TABLE IF NOT EXISTS {self._spellings} (at TEXT, what TEXT, text TEXT)"
        )
        self._execute(f"INSERT INTO {self._spellings} VALUES (?, ?, ?)", [self._now(), of, text])
