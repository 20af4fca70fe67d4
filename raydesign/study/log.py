"""A study's log in SQLite: the only truth. Rows are added, and never changed or removed."""

import errno
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from raydesign.core.budget import Budget
from raydesign.core.direction import OutcomeType
from raydesign.core.errors import RaydesignError
from raydesign.core.formats import require_format
from raydesign.core.guardrails import GuardrailLook
from raydesign.core.looks import Look
from raydesign.core.monitoring import Standing, standing
from raydesign.core.signals import uninterrupted
from raydesign.spec.stopping import StoppingSpec
from raydesign.spec.study import StudySpec
from raydesign.study.assignments import GROUPS_SCHEMA, Assignments
from raydesign.study.changes import Changes
from raydesign.study.events import Events, events_schema
from raydesign.study.locking import when_free
from raydesign.study.log_tables import Tables
from raydesign.study.recorded import by_outcome

FORMAT = 3
_PLAIN_FORMAT = 2
"""For a study with features, one unnamed outcome and no rule, which earlier releases can open."""
FILE = "study.sqlite"
_SMALL_BYTES = 32 * 2**20
_REQUIRED = ("goal", "design", "outcome_type", "budget", "seed", "cost", "resolution")
_NOT_STORED = ("id", "features", "categorical", "latent_dim")
"""The encoding and the grid hold what came of these."""
_SINCE_FORMAT_3 = (*StoppingSpec().stopping_options(), "no_features", "numbered", "design_code")
_SINCE_FORMAT_3 += ("outcome", "guardrail", "secondary", "proxy", "enrol_costs", "dearest")
_SINCE_FORMAT_3 += ("unit", "strata", "baseline", "group_counts")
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
"""


@dataclass(frozen=True, kw_only=True)
class Plan(StudySpec):
    """What `init` fixed. Format 1 lacks the direction, the event, the arms and their costs, the
    range, and all after `notes`."""

    budget: float = 0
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
    """It was made without a population. People are brought, or numbered as they are enrolled."""
    baseline: dict[str, bool] = field(default_factory=dict)
    """The features of such a study, and whether each is categorical. The log has them as text."""
    group_counts: dict[str, int] = field(default_factory=dict)
    """Of the population's clusters and strata, by "unit" and "stratum"."""
    design_code: str = ""
    """A hash of the source of the user's own design."""
    dearest: float = 1.0
    """The most that one enrolment can cost."""

    @property
    def has_protocol(self) -> bool:
        return self.has_looks or bool(self.group_columns)

    @property
    def names_outcomes(self) -> bool:
        """Whether its messages say which outcome they are about."""
        return bool(self.outcome or self.further)


class Closure(NamedTuple):
    at: str
    reason: str | None
    withdrawn: int
    """Units whose outcome was pending, and which closing withdrew."""


def create_log(folder: Path, plan: Plan) -> None:
    with _explained(folder), closing(sqlite3.connect(folder / FILE)) as connection, connection:
        plain = not (plan.has_rule(plan.goal) or plan.no_features or plan.design_code)
        plain &= not (plan.names_outcomes or plan.enrolment or plan.design == "square-root")
        plain &= not (restricted := bool(plan.group_columns or plan.baseline))
        version, left_out = (_PLAIN_FORMAT, _SINCE_FORMAT_3) if plain else (FORMAT, ())
        connection.execute("PRAGMA fullfsync = ON")
        events = events_schema(len(plan.outcome_names))
        groups = GROUPS_SCHEMA if plan.group_columns else ""
        connection.executescript(f"PRAGMA user_version = {version};{_SCHEMA}{groups}{events}")
        if restricted:
            Changes(Tables(connection)).begin(FORMAT)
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


def _require_whole(connection: sqlite3.Connection, folder: Path, size: int) -> None:
    """Every page and row. Only a small log's indexes are also compared with their tables, which
    takes several times as long."""
    check = "integrity_check" if size <= _SMALL_BYTES else "quick_check"
    if (verdict := connection.execute(f"PRAGMA {check}(1)").fetchone()[0]) != "ok":
        raise damaged(folder, " ".join(verdict.split()))


@contextmanager
def open_log(folder: Path, *, writing: bool = False, checked: bool = True) -> Iterator["Log"]:
    """One transaction, committed if the block succeeds. Writers wait for each other. The check for
    damage reads the whole file, so a call that has made it once opens again without."""
    if (size := size_of(folder, FILE)) is None:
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
        if checked:
            _require_whole(connection, folder, size)
        yield (log := Log(connection, folder))
        when_free(folder, log.commit)


def plan_of(folder: Path) -> Plan:
    with open_log(folder, checked=False) as log:
        return log.plan


class Log:
    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self.tables, self.committed = Tables(connection), False
        self.changes = Changes(self.tables)
        try:
            stored = json.loads(connection.execute("SELECT json FROM plan").fetchone()[0])
            self.plan = Plan(**stored | {key: stored[key] for key in _REQUIRED})
        except (ValueError, TypeError, KeyError) as error:
            raise damaged(folder, "its plan cannot be read") from error
        if self.plan.enrolment_columns:
            dearest = max([self.plan.dearest, *(each.dearest for each in self.changes.updates())])
            self.plan = replace(self.plan, dearest=dearest)
        self.assignments = Assignments(self.tables, bool(self.plan.group_columns))
        named = self.plan.names_outcomes
        self.outcomes = {
            name: Events(self.tables, number, name if named else None)
            for number, name in enumerate(self.plan.outcome_names)
        }
        self.primary = self.outcomes[self.plan.outcome_name]

    def commit(self) -> None:
        with uninterrupted():  # So that `committed` is never wrong.
            self.tables.execute("COMMIT")
            self.committed = True

    def enrolled(self) -> int:
        return len(self.assignments)

    def cell_sizes(self) -> list[int]:
        """Of the population as it is now: those who are enrolled, and those who still could be."""
        plan = self.plan
        return self.changes.cell_sizes(
            [0] if plan.numbered and self.changes.begun else plan.cell_sizes
        )

    def file_sizes(self) -> dict[str, int]:
        """Of the files that the study needs beside its log."""
        later = (each for update in self.changes.updates() for each in update.blocks.items())
        sizes = {name: size for name, (size, _) in self.plan.files.items()}
        return sizes | {name: facts["size"] for name, facts in later}

    def people(self) -> int:
        return sum(self.cell_sizes())

    def eligible(self) -> int:
        return self.people() - self.enrolled()

    def ids(self, places: Sequence[int]) -> list[str]:
        """In the order asked."""
        return [self.assignments.at(int(place), "id") for place in places]

    def holds_looks(self) -> bool:
        """A doubt about an outcome that is only reported or learned from holds none."""
        deciding = (self.plan.outcome_name, *self.plan.margins)
        return any(self.outcomes[name].doubts.hold_looks() for name in deciding)

    def named(self, texts: Mapping[str, Iterable[str]]) -> tuple[str, ...]:
        """Of each outcome. They say which, if the study names its outcomes."""
        if self.plan.names_outcomes:
            return by_outcome(texts)
        return tuple(texts[self.plan.outcome_name])

    def closures(self) -> list[Closure]:
        """Each after the first gives another reason. An open study has no such table."""
        execute = self.tables.execute
        if not self.tables.has("closures"):
            return []
        rows = execute("SELECT at, reason, withdrawn FROM closures ORDER BY rowid")
        return list(map(Closure._make, rows))

    def closure(self) -> Closure | None:
        return next(reversed(self.closures()), None)

    def add_closure(self, reason: str | None, withdrawn: int) -> None:
        execute = self.tables.execute
        execute(
            "CREATE TABLE IF NOT EXISTS closures (at TEXT NOT NULL, reason TEXT, withdrawn INT)"
        )
        execute("INSERT INTO closures VALUES (?, ?, ?)", [Tables.now(), reason, withdrawn])
        # A release that reads format 1 alone would go on enrolling.
        if execute("PRAGMA user_version").fetchone()[0] < _PLAIN_FORMAT:
            execute(f"PRAGMA user_version = {_PLAIN_FORMAT}")

    def looks(self) -> list[Look]:
        return list(map(Look.from_stored, self._looks_in("looks")))

    def guardrail_looks(self) -> list[GuardrailLook]:
        return list(map(GuardrailLook.from_stored, self._looks_in("guardrail_looks")))

    def standing(self, enrolled: int) -> Standing:
        arms, most = len(self.plan.labels), self.most_people(enrolled)
        return standing(arms, most, self.looks(), self.guardrail_looks(), enrolled)

    def spent(self, enrolled: int) -> float:
        """Of the budget. One in money has its table from the first batch on."""
        if not self.tables.has("spending"):
            return enrolled
        total = self.tables.execute("SELECT sum(amount) FROM spending").fetchone()[0]
        return float(f"{total:.12g}")

    def add_spending(self, batch: int, amount: float) -> None:
        execute = self.tables.execute
        execute(
            "CREATE TABLE IF NOT EXISTS spending"
            " (batch INTEGER PRIMARY KEY REFERENCES batches, amount REAL NOT NULL)"
        )
        execute("INSERT INTO spending VALUES (?, ?)", [batch, amount])

    def most_people(self, enrolled: int) -> int:
        """At which enrolment ends. With money, that is known only when it has."""
        if (costs := self.plan.enrolment) is None:
            return enrolled if self.changes.is_full() else self.plan.people
        money = Budget(self.plan.budget, costs, self.plan.dearest, self.people())
        return money.most_people(self.spent(enrolled), enrolled)

    def room(self) -> int:
        """How many more can be enrolled, at most."""
        return self.most_people(enrolled := self.enrolled()) - enrolled

    def _looks_in(self, table: str) -> list[dict[str, Any]]:
        """The table appears with the first."""
        query = f"SELECT json FROM {table} ORDER BY look"
        rows = self.tables.execute(query) if self.tables.has(table) else ()
        return [json.loads(text) for (text,) in rows]

    def add_look(self, look: Look | GuardrailLook) -> None:
        execute = self.tables.execute
        table = "looks" if isinstance(look, Look) else "guardrail_looks"
        execute(
            f"CREATE TABLE IF NOT EXISTS {table} (look INTEGER PRIMARY KEY, json TEXT NOT NULL)"
        )
        stored = json.dumps(asdict(look) | {"at": Tables.now()})
        execute(f"INSERT INTO {table} (json) VALUES (?)", [stored])

    def batches(self) -> int:
        return int(self.tables.execute("SELECT coalesce(max(batch), 0) FROM batches").fetchone()[0])

    def batch_times(self) -> dict[int, str]:
        return dict(self.tables.execute("SELECT batch, at FROM batches"))

    def add_batch(self, rows: Iterable[Sequence[Any]], distribution: bytes | None = None) -> int:
        """Returns its number. The rows are as for `Assignments.add`."""
        number = self.batches() + 1
        query = "INSERT INTO batches VALUES (?, ?, ?)"
        self.tables.execute(query, [number, Tables.now(), distribution])
        self.assignments.add(number, rows)
        for events in self.outcomes.values():
            events.forget_counts()
        return number
