"""Reach object storage: outlast what passes, say what is awaited, and explain a refusal."""

import functools
import io
import os
import re
import time
from collections.abc import Callable
from contextvars import ContextVar
from datetime import timedelta
from typing import Any, TypeVar

import pyarrow as pa
from pyarrow import fs

from raydesign.core.errors import RaydesignError
from raydesign.core.uris import escaped, shown
from raydesign.core.waiting import waiting_for

Answer = TypeVar("Answer")

FIRST_CONTACT_SECONDS = 20.0
OUTAGE_SECONDS = 300.0
"""For storage that has answered before."""
_NATIVE_RETRIES = 1
"""Few, since Ctrl-C does not reach them."""
_REPLY_SECONDS = 10
"""Arrow's own limit is 3, which a busy server can miss on every attempt."""
_within_request = ContextVar("within a request", default=False)
_PASSING = re.compile(
    r"NETWORK_CONNECTION|SLOW_DOWN|INTERNAL_FAILURE|SERVICE_UNAVAILABLE|THROTTLING|REQUEST_TIMEOUT"
    r"|InternalError|SlowDown|HTTP status (408|429|5\d\d)|UNAVAILABLE|DEADLINE_EXCEEDED"
)
_REMEDIES = {
    _PASSING.pattern: "Check the network and the endpoint, and run the same command again.",
    "NO_SUCH_BUCKET|Bucket .* not found": "Create the bucket first, or check its name.",
    "HTTP status 301|PermanentRedirect|region is": "Add the bucket's `?region=` to the URI.",
    "DENIED|ACCESS_KEY|SIGNATURE|Token|UNAUTHENTICATED": (
        "Check the credentials on every node, and that they may list the bucket, read from it and, "
        "for results, write to it."
    ),
}


def open_remote(uri: str) -> tuple[fs.FileSystem, str]:
    settings = (item for item in os.environ.items() if item[0].startswith(("AWS_", "GOOGLE_")))
    return _opened(uri, frozenset(settings))


@functools.lru_cache(maxsize=64)
def _opened(uri: str, settings: object) -> tuple[fs.FileSystem, str]:
    """Kept while the settings stand, since opening may look up a region and fetch credentials."""
    try:
        filesystem, path = patiently(uri, lambda: fs.FileSystem.from_uri(escaped(uri)))
    except (pa.ArrowException, OSError) as error:
        reason = str(error).replace(escaped(uri), shown(uri))
        remedy = "" if isinstance(error, OSError) else ". Give a path, or an s3:// or gs:// URI."
        # Arrow's error quotes the whole URI, so it must not appear in a traceback.
        raise RaydesignError(f"Cannot open {shown(uri)}: {reason}{remedy}") from None
    if isinstance(filesystem, fs.S3FileSystem):
        (options,) = filesystem.__reduce__()[1]
        options |= {"request_timeout": _REPLY_SECONDS, "connect_timeout": _REPLY_SECONDS / 2}
        # A small file then takes one request, and a kill leaves no unfinished upload to pay for.
        options |= {"allow_delayed_open": True}
        retries = fs.AwsDefaultS3RetryStrategy(_NATIVE_RETRIES)
        filesystem = _PatientS3(**options, retry_strategy=retries)
    elif filesystem.type_name == "gcs":
        (options,) = filesystem.__reduce__()[1]
        # By default it tries for a quarter of an hour.
        options["retry_time_limit"] = options["retry_time_limit"] or timedelta(seconds=20)
        filesystem = fs.GcsFileSystem(**options)
    return filesystem, path


class _PatientS3(fs.S3FileSystem):  # type: ignore[misc]
    def get_file_info(self, wanted: str | fs.FileSelector) -> Any:
        uri = f"s3://{getattr(wanted, 'base_dir', wanted)}"
        return patiently(uri, functools.partial(super().get_file_info, wanted))

    def open_input_file(self, path: str) -> pa.NativeFile:
        uri = f"s3://{path}"
        file = patiently(uri, functools.partial(super().open_input_file, path))
        return pa.PythonFile(_PatientReader(uri, file), "r")


class _PatientReader(io.RawIOBase):
    """Arrow does not repeat a read that is smaller than the error which answered it."""

    def __init__(self, uri: str, file: Any) -> None:
        self._uri, self._file = uri, file

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        start, left = self.tell(), self._file.size() - self.tell()
        request = functools.partial(
            self._file.read_at, left if size < 0 else min(size, left), start
        )
        content: bytes = patiently(self._uri, request, OUTAGE_SECONDS)
        self.seek(start + len(content))
        return content

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._file.seek(offset, whence))

    def tell(self) -> int:
        return int(self._file.tell())


def patiently(uri: str, request: Callable[[], Answer], seconds: float | None = None) -> Answer:
    """`request` must be safe to repeat. A refusal is raised at once, and every error names its
    remedy. Of nested calls, the outermost sets the terms."""
    if _within_request.get():
        return request()
    deadline = time.monotonic() + (FIRST_CONTACT_SECONDS if seconds is None else seconds)
    pause, outermost = 0.1, _within_request.set(True)
    try:
        with waiting_for(f"the storage at {shown(uri)} to answer"):
            while True:
                try:
                    return request()
                except OSError as error:
                    if not _PASSING.search(str(error)) or time.monotonic() + pause > deadline:
                        raise _with_remedy(error) from None
                time.sleep(pause)
                pause = min(2 * pause, 5)
    finally:
        _within_request.reset(outermost)


def _with_remedy(error: OSError) -> OSError:
    for sign, remedy in _REMEDIES.items():
        if re.search(sign, str(error)):
            return OSError(f"{str(error).rstrip('.')}. {remedy}")
    return error
