"""Add very many rows to a table of a study's log."""

import itertools
import sqlite3
from collections.abc import Iterable, Sequence

_ROWS_AT_ONCE = 100
"""An old SQLite takes 999 values in a statement."""


def insert(
    connection: sqlite3.Connection, table: str, columns: str, rows: Iterable[Sequence[object]]
) -> None:
    """Many to a statement, which is up to three times as fast. An error undoes the whole
    transaction, so `OR FAIL` spares each statement a journal of its own."""
    rows, marks = iter(rows), f"({', '.join('?' for _ in columns.split(','))})"
    while block := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        query = f"INSERT OR FAIL INTO {table} ({columns}) VALUES {', '.join([marks] * len(block))}"
        connection.execute(query, list(itertools.chain.from_iterable(block)))
