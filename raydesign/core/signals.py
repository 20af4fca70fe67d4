"""Keep Ctrl-C and SIGTERM as the caller set them up, and hold them off where they would harm."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def keeping_handlers(*numbers: signal.Signals) -> Iterator[list[signal.Signals]]:
    """Puts them back after the block, and yields the signals for which it can: only in the main
    thread, and only where Python installed the handler."""
    before: dict[signal.Signals, Any] = {}
    if threading.current_thread() is threading.main_thread():
        before = {n: handler for n in numbers if (handler := signal.getsignal(n)) is not None}
    try:
        yield list(before)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An interruption waits for the end of the block."""
    waiting: list[int] = []
    try:
        with keeping_handlers(signal.SIGINT, signal.SIGTERM) as kept:
            for number in kept:
                signal.signal(number, lambda received, _: waiting.append(received))
            yield
    finally:
        if waiting:
            signal.raise_signal(waiting[0])


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """A SIGTERM that would kill the process on the spot lets the block clean up first."""
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        raise SystemExit(128 + number)

    try:
        with keeping_handlers(signal.SIGTERM) as kept:
            for number in kept:
                signal.signal(number, unwind)
            yield
    finally:
        if received:
            signal.raise_signal(signal.SIGTERM)
