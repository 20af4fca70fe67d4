"""A study's log in SQLite: the only truth. Rows are added, and never changed or removed."""

import datetime
import errno
import json
import math
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from raydesign.core.direction import OutcomeType
from raydesign.core.errors import RaydesignError
from raydesign.core.formats import require_format
from raydesign.core.looks import Look, Statistic
from raydesign.core.signals import uninterrupted
from raydesign.spec.stopping import StoppingSpec
from raydesign.spec.study import StudySpec
from raydesign.study.doubt_log import DoubtLog
from raydesign.study.locking import when_free

FORMAT = 3
_PLAIN_FORMAT = 2
"""For a study with features, one unnamed outcome and no rule, which earlier releases can open."""
FILE = "study.sqlite"
_REQUIRED = ("goal", "design", "outcome_type", "budget", "seed", "cost", "resolution")
_NOT_STORED = ("id", "features", "categorical", "latent_dim")
"""The encoding and the grid hold what came of these."""
_SINCE_FORMAT_3 = (*StoppingSpec().stopping_options(), "no_features", "numbered", "design_code")
_SINCE_FORMAT_3 += ("outcome", "guardrail", "secondary", "proxy")
_SCHEMA = """
CREATE TABLE plan (json TEXT NOT NULL);
CREATE TABLE batches (batch INTEGER PRIMARY KEY, at TEXT NOT NULL, distribution BLOB);
CREATE TABLE assignments (
    place INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    batch INTEGER NOT NULL REFERENCES batches,
    cell INTEGER NOT NULL,
    arm INTEGER NOT NULL CHECK (arm >= 0),
    probability REAL,
    propensity REAL,
    features BLOB NOT NULL
);
CREATE TABLE events (
    sequence INTEGER PRIMARY KEY,
    place INTEGER NOT NULL REFERENCES assignments,
    kind TEXT NOT NULL CHECK (kind IN ('outcome', 'correction', 'withdrawal')),
    value REAL,
    at TEXT NOT NULL
);
CREATE INDEX events_of_unit ON events (place, sequence);
"""


@dataclass(frozen=True, kw_only=True)
class Plan(StudySpec):
    """What `init` fixed. Format 1 lacks the direction, the event, the arms and their costs, the
    range, and all after `notes`."""

    budget: int = 0
    outcome_type: OutcomeType = "binary"
    id_column: str = ""
    cell_sizes: list[int] = field(default_factory=list)
    population: str | None = None
    """Where the population was read from; None for a table in memory."""
    fingerprint: str = ""
    stamp: list[list[int]] = field(default_factory=list)
    """The sizes and times of its files. While these stand, it is not hashed again."""
    files: dict[str, list[int]] = field(default_factory=dict)
    """The size and CRC-32 of each other file in the study's folder."""
    notes: list[str] = field(default_factory=list)
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each feature, how the user wrote those labels that the encoding spells otherwise."""
    read: dict[str, Any] | None = None
    """The options that the population was read with. None if the reader's first edition read it."""
    past: str | None = None
    """A sentence on the earlier outcomes that the design and the adjustment start from."""
    numbered: bool = False
    """It was made without a population, and people are numbered as they are enrolled."""
    design_code: str = ""
    """A hash of the source of the user's own design."""


class Enrolled(NamedTuple):
    """A unit, with its latest event."""

    place: int
    id: str
    batch: int
    cell: int
    arm: int
    probability: float | None
    propensity: float | None
    last_event: str | None
    outcome: float | None


class Closure(NamedTuple):
    at: str
    reason: str | None
    withdrawn: int
    """Units whose outcome was pending, and which closing withdrew."""


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def create_log(folder: Path, plan: Plan) -> None:
    with _explained(folder), closing(sqlite3.connect(folder / FILE)) as connection, connection:
        plain = not (plan.has_rule(plan.goal) or plan.no_features or plan.design_code)
        plain &= not (plan.outcome or plan.further)
        version, left_out = (_PLAIN_FORMAT, _SINCE_FORMAT_3) if plain else (FORMAT, ())
        connection.execute("PRAGMA fullfsync = ON")
        connection.executescript(f"PRAGMA user_version = {version};{_SCHEMA}")
        stored = {k: v for k, v in asdict(plan).items() if k not in (*_NOT_STORED, *left_out)}
        connection.execute("INSERT INTO plan VALUES (?)", [json.dumps(stored)])


def damaged(folder: Path, detail: object) -> RaydesignError:
    return RaydesignError(f"The study {folder} is damaged ({detail}). Restore it from a copy.")


def size_of(folder: Path, name: str) -> int | None:
    """None if the study has no such file. Opening and closing it would drop SQLite's locks."""
    try:
        if not (file := folder / name).is_file():
            return None
        if not os.access(file, os.R_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return file.stat().st_size
    except OSError as error:
        raise RaydesignError(
            f"Cannot read {name} in the study {folder}: {error.strerror}. Check the permissions."
        ) from error


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        reason = getattr(error, "sqlite_errorname", "")
        if reason.startswith("SQLITE_BUSY"):
            raise RaydesignError(
                f"Another command is still using {folder}. Try again when it ends."
            ) from error
        if reason.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
            raise RaydesignError(
                f"Cannot write to the study {folder}: {error}. Nothing was changed. Check the free "
                "space and the permissions, and run the command again."
            ) from error
        raise damaged(folder, error) from error


@contextmanager
def open_log(folder: Path, *, writing: bool = False) -> Iterator["Log"]:
    """One transaction, committed if the block succeeds. Writers wait for each other."""
    if size_of(folder, FILE) is None:
        raise RaydesignError(f"{folder} is not a study: it has no {FILE}. Create one with `init`.")
    with (
        _explained(folder),
        closing(sqlite3.connect(folder / FILE, timeout=0, isolation_level=None)) as connection,
    ):

        def begin() -> int:
            if not connection.in_transaction:
                connection.execute("PRAGMA synchronous = EXTRA")
                connection.execute("PRAGMA fullfsync = ON")  # Or macOS would not flush the drive.
                connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            return int(connection.execute("PRAGMA user_version").fetchone()[0])

        require_format(f"The study {folder}", when_free(folder, begin), FORMAT)
        if (verdict := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise damaged(folder, " ".join(verdict.split()))
        yield (log := Log(connection, folder))
        when_free(folder, log.commit)


class Log:
    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._connection, self.committed = connection, False
        self.doubts = DoubtLog(connection, self._has, _now)
        try:
            stored = json.loads(connection.execute("SELECT json FROM plan").fetchone()[0])
            self.plan = Plan(**stored | {key: stored[key] for key in _REQUIRED})
        except (ValueError, TypeError, KeyError) as error:
            raise damaged(folder, "its plan cannot be read") from error

    def commit(self) -> None:
        with uninterrupted():  # So that `committed` is never wrong.
            self._connection.execute("COMMIT")
            self.committed = True

    def units(self) -> list[Enrolled]:
        """In order of enrolment."""
        rows = self._connection.execute(
            """SELECT a.place, id, batch, cell, arm, probability, propensity, kind, value
            FROM assignments a LEFT JOIN events
            ON sequence = (SELECT max(sequence) FROM events e WHERE e.place = a.place)
            ORDER BY a.place"""
        )
        return list(map(Enrolled._make, rows))

    def _has(self, table: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return self._connection.execute(query, [table]).fetchone() is not None

    def closures(self) -> list[Closure]:
        """Each after the first gives another reason. An open study has no such table."""
        execute = self._connection.execute
        if not self._has("closures"):
            return []
        rows = execute("SELECT at, reason, withdrawn FROM closures ORDER BY rowid")
        return list(map(Closure._make, rows))

    def closure(self) -> Closure | None:
        return next(reversed(self.closures()), None)

    def add_closure(self, reason: str | None, withdrawn: int) -> None:
        execute = self._connection.execute
        execute(
            "CREATE TABLE IF NOT EXISTS closures (at TEXT NOT NULL, reason TEXT, withdrawn INT)"
        )
        execute("INSERT INTO closures VALUES (?, ?, ?)", [_now(), reason, withdrawn])
        # A release that reads format 1 alone would go on enrolling.
        if execute("PRAGMA user_version").fetchone()[0] < _PLAIN_FORMAT:
            execute(f"PRAGMA user_version = {_PLAIN_FORMAT}")

    def looks(self) -> list[Look]:
        """The table appears with the first."""
        query = "SELECT json FROM looks ORDER BY look"
        rows = self._connection.execute(query) if self._has("looks") else ()
        return [Look.from_stored(json.loads(text)) for (text,) in rows]

    def add_look(self, look: Look) -> None:
        execute = self._connection.execute
        execute("CREATE TABLE IF NOT EXISTS looks (look INTEGER PRIMARY KEY, json TEXT NOT NULL)")
        execute("INSERT INTO looks (json) VALUES (?)", [json.dumps(asdict(look) | {"at": _now()})])

    def withdrawn_by_closing(self) -> set[int]:
        """The places of those who have had no event since. Closing wrote the last first events."""
        rows = self._connection.execute(
            """SELECT place, count(*) FROM events GROUP BY place
            ORDER BY min(sequence) DESC LIMIT ?""",
            [closure.withdrawn if (closure := self.closure()) else 0],
        )
        return {place for place, events in rows if events == 1}

    def _remarks(self) -> dict[int, str]:
        """By an event's sequence number. The table appears with the first remark."""
        query = "SELECT sequence, remark FROM remarks"
        return dict(self._connection.execute(query)) if self._has("remarks") else {}

    def remarked(self, remark: str) -> set[int]:
        """The places of the units whose latest event has this remark."""
        remarks = self._remarks()
        latest = self._connection.execute("SELECT place, max(sequence) FROM events GROUP BY place")
        return {place for place, sequence in latest if remarks.get(sequence) == remark}

    def had_outcome(self, place: int, value: float) -> bool:
        query = "SELECT 1 FROM events WHERE place = ? AND value = ?"
        return self._connection.execute(query, [place, value]).fetchone() is not None

    def features(self, places: Sequence[int] | None = None) -> bytes:
        """Of all enrolled units or of a few, as rows of little-endian float32, by place. Columns of
        costs come last."""
        among = "" if places is None else f"WHERE place IN ({', '.join('?' * len(places))})"
        query = f"SELECT features FROM assignments {among} ORDER BY place"
        return b"".join(row for (row,) in self._connection.execute(query, places or ()))

    def history(self) -> list[tuple[Any, ...]]:
        """Every assignment, each followed by its unit's events, and then any looks and closing."""
        closing: list[tuple[Any, ...]] = [
            (None, None, None, each.arm, None, None, "look", each.value, look.at, remark)
            for number, look in enumerate(self.looks(), 1)
            for each in look.statistics or [Statistic(look.arm, math.nan)]
            for remark in [f"look {number}: {each.crossed or look.reason or 'go on'}"]
        ]
        closing += [
            (*[None] * 6, f"close: {reason}" if reason else "close", None, at, None)
            for at, reason, _ in self.closures()
        ]
        events = self._connection.execute(
            """SELECT id, batch, cell, arm, probability, propensity, kind, value, at, sequence
            FROM (
                SELECT a.*, 'assignment' AS kind, NULL AS value, at, 0 AS sequence
                FROM assignments a JOIN batches USING (batch)
                UNION ALL
                SELECT a.*, kind, value, at, sequence FROM assignments a JOIN events USING (place)
            ) ORDER BY place, sequence"""
        )
        remarks = self._remarks()
        return [*((*event[:-1], remarks.get(event[-1])) for event in events), *closing]

    def add_batch(
        self, units: Sequence[Enrolled], features: Sequence[bytes], distribution: bytes | None
    ) -> None:
        self._connection.execute(
            "INSERT INTO batches VALUES (?, ?, ?)", [units[0].batch, _now(), distribution]
        )
        rows = ((*unit[:7], row) for unit, row in zip(units, features, strict=True))
        self._connection.executemany(
            "INSERT INTO assignments VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows
        )

    def add_events(
        self,
        events: Sequence[tuple[int, str, float | None]],
        remarks: Mapping[int, str] | None = None,
    ) -> None:
        """Each is a unit's place, a kind and a value. `remarks` go by place too."""
        now, connection = _now(), self._connection
        connection.executemany(
            "INSERT INTO events (place, kind, value, at) VALUES (?, ?, ?, ?)",
            ((*event, now) for event in events),
        )
        if made := [(remark, place) for place, remark in (remarks or {}).items() if remark]:
            connection.execute(
                "CREATE TABLE IF NOT EXISTS remarks "
                "(sequence INTEGER PRIMARY KEY REFERENCES events, remark TEXT NOT NULL)"
            )
            connection.executemany(
                "INSERT INTO remarks SELECT max(sequence), ? FROM events WHERE place = ?", made
            )
