"""The tables of a study's log, within one transaction."""

import datetime
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from raydesign.study.inserting import insert

_VALUES_AT_ONCE = 900
"""An old SQLite takes 999 values in a statement."""


class Tables:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self.execute = connection, connection.execute

    @staticmethod
    def now() -> str:
        return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")

    def has(self, table: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return self.execute(query, [table]).fetchone() is not None

    def insert(self, table: str, columns: str, rows: Iterable[Sequence[object]]) -> None:
        insert(self._connection, table, columns, rows)

    def among(self, query: str, values: Sequence[Any]) -> Iterator[Any]:
        """The rows of a query that ends with IN."""
        for start in range(0, len(values), _VALUES_AT_ONCE):
            part = values[start : start + _VALUES_AT_ONCE]
            yield from self.execute(f"{query} ({', '.join('?' * len(part))})", part)
