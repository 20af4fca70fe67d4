"""Standard output and error that outlast a full disk or a closed pipe."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from raydesign.core.errors import RaydesignError


class _Guarded:
    """After a failure it discards all. If it is `needed`, each flush then raises an error."""

    def __init__(self, stream: TextIO, needed: bool) -> None:
        self._stream, self._needed, self._failure = stream, needed, ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = error.strerror or str(error)
            # Or Python would try again at exit, and print that failure itself.
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._noting_failure():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._noting_failure():
            self._stream.flush()
        if self._failure and self._needed:
            raise RaydesignError(
                f"Cannot print to standard output: {self._failure}. What the command had done"
                " stands. Send its output somewhere else."
            )


def _guarded(stream: TextIO | None, needed: bool) -> TextIO | None:
    return stream and cast(TextIO, _Guarded(stream, needed))


@contextmanager
def guarded_errors() -> Iterator[None]:
    with redirect_stderr(_guarded(sys.stderr, needed=False)):
        yield


@contextmanager
def guarded_output() -> Iterator[None]:
    with redirect_stdout(output := _guarded(sys.stdout, needed=True)):
        try:
            yield
        except SystemExit:  # As every command ends.
            if output:
                output.flush()
            raise
        except BaseException:
            if output:
                with suppress(RaydesignError):  # The first error is the one to show.
                    output.flush()
            raise
