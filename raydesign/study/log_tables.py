"""The tables of a study's log, within one transaction."""

import datetime
import itertools
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

_VALUES_AT_ONCE, _ROWS_AT_ONCE = 900, 90
"""An old SQLite takes 999 values in a statement."""


class Tables:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.execute = connection.execute

    @staticmethod
    def now() -> str:
        return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")

    def has(self, table: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return self.execute(query, [table]).fetchone() is not None

    def insert(self, table: str, columns: str, rows: Iterable[Sequence[object]]) -> None:
        """Many to a statement, which is up to three times as fast. An error undoes the whole
        transaction, so `OR FAIL` spares each statement a journal of its own."""
        rows, marks = iter(rows), f"({', '.join('?' for _ in columns.split(','))})"
        while block := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            values = ", ".join([marks] * len(block))
            query = f"INSERT OR FAIL INTO {table} ({columns}) VALUES {values}"
            self.execute(query, list(itertools.chain.from_iterable(block)))

    def among(self, query: str, values: Sequence[Any]) -> Iterator[Any]:
        """The rows of a query that ends with IN."""
        for start in range(0, len(values), _VALUES_AT_ONCE):
            part = values[start : start + _VALUES_AT_ONCE]
            yield from self.execute(f"{query} ({', '.join('?' * len(part))})", part)
