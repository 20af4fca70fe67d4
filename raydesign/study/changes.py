"""What a study's log holds once its population changes, or its randomisation is restricted.

A study without these tables draws from a fixed pool, by one permutation of each cell.
"""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from raydesign.study.log_tables import Tables

_SCHEMA = (
    "TABLE updates (number INTEGER PRIMARY KEY, at TEXT NOT NULL, json TEXT NOT NULL, rows BLOB)",
    "TABLE exclusions (id TEXT PRIMARY KEY, number INTEGER NOT NULL) WITHOUT ROWID",
    "TABLE draws (batch INTEGER PRIMARY KEY, eligible INT NOT NULL, last INT NOT NULL, rows BLOB)",
    "TABLE outsiders (key INT, id TEXT, place INT, PRIMARY KEY (key, id)) WITHOUT ROWID",
    "TABLE deficits (stratum INT, batch INT, arms BLOB, PRIMARY KEY (stratum, batch))"
    " WITHOUT ROWID",
    "TABLE baselines (place INTEGER PRIMARY KEY, json TEXT NOT NULL)",
)
"""`rows` are the addresses that left the pool, as little-endian int64. Outsiders are in no block of
the population: they were brought, and have a `place`, or were only ever excluded."""


@dataclass(frozen=True)
class Update:
    added: int = 0
    refreshed: int = 0
    excluded: int = 0
    """Of those who were eligible."""
    excluded_enrolled: int = 0
    excluded_unknown: int = 0
    cells: dict[str, int] = field(default_factory=dict)
    """The change in each cell's size."""
    blocks: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each new file's `size`, and its `counts` by cell."""
    dearest: float = 0.0

    def __str__(self) -> str:
        excluded = self.excluded + self.excluded_enrolled + self.excluded_unknown
        return f"{self.added:,} added, {self.refreshed:,} refreshed, {excluded:,} excluded"


class Totals(NamedTuple):
    added: int
    excluded: int
    """Before they could be enrolled."""
    excluded_enrolled: int
    """Afterwards. They stay in the analysis."""
    brought: int
    """Enrolled by name, and not drawn."""
    brought_new: int
    """Those of them whom the population did not have."""


class Changes:
    def __init__(self, tables: Tables) -> None:
        self._tables, self.begun = tables, tables.has("draws")

    def begin(self, version: int) -> None:
        """Earlier releases would enrol the excluded, so the study takes a `version` that they
        refuse."""
        if not self.begun:
            for each in _SCHEMA:
                self._tables.execute(f"CREATE {each}")
            self._tables.execute(f"PRAGMA user_version = {version}")
            self.begun = True

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        return self._tables.execute(query, values) if self.begun else iter(())

    def _among(self, query: str, values: Sequence[Any]) -> Iterator[Any]:
        return self._tables.among(query, values) if self.begun else iter(())

    def updates(self) -> list[Update]:
        rows = self._rows("SELECT json FROM updates ORDER BY number")
        return [Update(**json.loads(text)) for (text,) in rows]

    def add_update(self, update: Update, removed: bytes) -> None:
        query = "INSERT INTO updates (at, json, rows) VALUES (?, ?, ?)"
        self._tables.execute(query, [self._tables.now(), json.dumps(asdict(update)), removed])

    def removed(self) -> bytes:
        """The rows of the excluded, and those that newer ones have replaced."""
        return b"".join(rows for (rows,) in self._rows("SELECT rows FROM updates"))

    def exclude(self, ids: Iterable[str], update: int) -> None:
        self._tables.insert("exclusions", "id, number", zip(ids, itertools.repeat(update)))

    def excluded_among(self, ids: Sequence[str]) -> set[str]:
        if next(self._rows("SELECT 1 FROM exclusions"), None) is None:
            return set()
        return {text for (text,) in self._among("SELECT id FROM exclusions WHERE id IN", ids)}

    def excluded_since(self, place: int) -> str | None:
        """One who is enrolled from that place on, in spite of it."""
        query = "SELECT id FROM assignments CROSS JOIN exclusions USING (id) WHERE place >= ?"
        return next((text for (text,) in self._rows(query, place)), None)

    def history(self) -> Iterator[tuple[str | None, str, str, str]]:
        """Each update, and then each exclusion: the id, the event, its time and a remark."""
        times = [at for (at,) in self._rows("SELECT at FROM updates ORDER BY number")]
        for number, (at, update) in enumerate(zip(times, self.updates(), strict=True), 1):
            yield None, "update", at, f"update {number}: {update}"
        for text, number in self._rows("SELECT id, number FROM exclusions"):
            yield text, "exclusion", times[number - 1], f"update {number}"

    def add_draw(self, batch: int, eligible: int, rows: bytes, last: bool = False) -> None:
        """`eligible` is 0 for people who were brought. After the `last`, the budget has no room for
        the next cluster."""
        query = "INSERT INTO draws VALUES (?, ?, ?, ?)"
        self._tables.execute(query, [batch, eligible, last, rows])

    def eligible_by_batch(self) -> dict[int, int]:
        return dict(self._rows("SELECT batch, eligible FROM draws"))

    def first_batch(self) -> int | None:
        """Of those that were enrolled since the changes began."""
        return next((batch for (batch,) in self._rows("SELECT min(batch) FROM draws")), None)

    def drawn(self) -> bytes:
        """The rows of those batches."""
        return b"".join(rows for (rows,) in self._rows("SELECT rows FROM draws"))

    def is_full(self) -> bool:
        return any(
            last for (last,) in self._rows("SELECT last FROM draws ORDER BY batch DESC LIMIT 1")
        )

    def add_outsiders(self, rows: Iterable[tuple[int, str, int | None]]) -> None:
        """Each has a search key, an id and, if enrolled, a place."""
        self._tables.insert("outsiders", "key, id, place", rows)

    def outsiders(self, keys: Sequence[int]) -> list[str]:
        if next(self._rows("SELECT 1 FROM outsiders"), None) is None:
            return []
        return [text for (text,) in self._among("SELECT id FROM outsiders WHERE key IN", keys)]

    def brought_new(self) -> list[int]:
        """The places of the enrolled outsiders who have not been excluded since."""
        query = "SELECT place FROM outsiders WHERE place NOT NULL AND id NOT IN"
        return sorted(place for (place,) in self._rows(f"{query} (SELECT id FROM exclusions)"))

    def cell_sizes(self, at_first: Sequence[int]) -> list[int]:
        """Of those who are eligible or enrolled."""
        sizes = list(at_first)
        query = "SELECT cell, count(*) FROM outsiders JOIN assignments USING (place) GROUP BY cell"
        each = (update.cells.items() for update in self.updates())
        for cell, change in itertools.chain(self._rows(query), *each):
            sizes[int(cell)] += change
        return sizes

    def any_added(self) -> bool:
        return any(update.added for update in self.updates())

    def totals(self) -> Totals:
        updates = self.updates()
        names = ("added", "excluded", "excluded_enrolled")
        brought = "SELECT count(*) FROM assignments JOIN draws USING (batch) WHERE eligible = 0"
        counts = (brought, "SELECT count(place) FROM outsiders")
        return Totals(
            *(sum(getattr(each, name) for each in updates) for name in names),
            *(sum(count for (count,) in self._rows(query)) for query in counts),
        )

    def add_baselines(self, first: int, rows: Iterable[Sequence[str]]) -> None:
        """Features as text, of those from that place on."""
        self._tables.insert("baselines", "place, json", enumerate(map(json.dumps, rows), first))

    def baselines(self, first: int = 0) -> list[list[str]]:
        rows = self._rows("SELECT json FROM baselines WHERE place >= ? ORDER BY place", first)
        return [json.loads(row) for (row,) in rows]

    def deficits(self, stratum: int) -> bytes | None:
        """Of its arms, as little-endian float64."""
        query = "SELECT arms FROM deficits WHERE stratum = ? ORDER BY batch DESC LIMIT 1"
        return next((arms for (arms,) in self._rows(query, stratum)), None)

    def add_deficits(self, rows: Iterable[tuple[int, int, bytes]]) -> None:
        self._tables.insert("deficits", "stratum, batch, arms", rows)
