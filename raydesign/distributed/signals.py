"""Keep Ctrl-C and SIGTERM as the caller set them up, whatever Ray is doing."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def _handlers(*numbers: signal.Signals) -> dict[signal.Signals, Any]:
    """Those that can be put back: only by the main thread, and only if Python installed them."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {n: handler for n in numbers if (handler := signal.getsignal(n)) is not None}


@contextmanager
def keeping_sigterm() -> Iterator[None]:
    """Ray puts in a handler of its own, which prints a stack and can abort the process."""
    before = _handlers(signal.SIGTERM)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An interruption waits for the end of the block."""
    before = _handlers(signal.SIGINT, signal.SIGTERM)
    waiting: list[int] = []
    for number in before:
        signal.signal(number, lambda received, _: waiting.append(received))
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if waiting:
            signal.raise_signal(waiting[0])
