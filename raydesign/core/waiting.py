"""Say what a long wait is for."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

QUIET_SECONDS = 8.0
REMINDER_SECONDS = 60.0
logger = logging.getLogger("raydesign")


def say_waiting(what: str) -> None:
    """A warning, so that a Python caller who has set up no logging sees it too."""
    logger.warning("Waiting for %s.", what)


@contextmanager
def waiting_for(what: str) -> Iterator[None]:
    """From a thread, since the block may be stuck in native code."""
    over = threading.Event()

    def remind() -> None:
        seconds = QUIET_SECONDS
        while not over.wait(seconds):
            say_waiting(what)
            seconds = REMINDER_SECONDS

    threading.Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        over.set()
