"""Wait for a study's lock in Python. SQLite's own wait is silent, and deaf to signals."""

import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from raydesign.core.waiting import REMINDER_SECONDS, say_waiting

Answer = TypeVar("Answer")
QUIET_SECONDS, MOST_SECONDS = 1.0, 600.0
_PAUSE_SECONDS = 0.02


def when_free(folder: Path, attempt: Callable[[], Answer]) -> Answer:
    start, quiet = time.monotonic(), QUIET_SECONDS
    while True:
        try:
            return attempt()
        except sqlite3.OperationalError as error:
            waited = time.monotonic() - start
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or waited > MOST_SECONDS:
                raise
        if waited >= quiet:
            say_waiting(f"another command or program that is using the study {folder}")
            quiet += REMINDER_SECONDS
        time.sleep(_PAUSE_SECONDS)
