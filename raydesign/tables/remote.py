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
_NATIVE_SECONDS = 1
"""The same for Google's client, which by default tries for a quarter of an hour."""
_REPLY_SECONDS = 10
"""Arrow's own limit is 3, which a busy server can miss on every attempt."""
_within_request = ContextVar("within a request", default=False)
_PASSING = re.compile(
    r"NETWORK_CONNECTION|SLOW_DOWN|INTERNAL_FAILURE|SERVICE_UNAVAILABLE|THROTTLING|REQUEST_TIMEOUT"
    r"|InternalError|SlowDown|HTTP status (408|429|5\d\d)|UNAVAILABLE|DEADLINE_EXCEEDED"
    r"|Status\((INTERNAL|RESOURCE_EXHAUSTED|ABORTED)"  # Google calls a 504 INTERNAL.
)
_NO_BUCKET = "NO_SUCH_BUCKET|Bucket .* not found|bucket does not exist"
_ONLY_IN_A_URI = re.compile(r"[?&](tls_ca_dir_path|tls_verify_certificates|smart_defaults)=")
"""Options that would be lost in making the filesystem again with our own time limits."""
_REMEDIES = {
    "OAuth2 access token": "Check the credentials, or give a public bucket as gs://anonymous@...",
    _PASSING.pattern: "Check the network and the endpoint, and run the same command again.",
    _NO_BUCKET: "Create the bucket first, or check its name.",
    "HTTP status 301|PermanentRedirect|region is": "Add the bucket's `?region=` to the URI.",
    "DENIED|ACCESS_KEY|SIGNATURE|Token|UNAUTHENTICATED": (
        "Check the credentials on every node, and that they may list the bucket, read from it and, "
        "for results, write to it."
    ),
}


class StorageError(OSError):
    """The storage failed or refused, and the message names the remedy."""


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
    if filesystem.type_name == "s3":
        return _Patient(filesystem if _ONLY_IN_A_URI.search(uri) else _s3(filesystem), "s3"), path
    if filesystem.type_name == "gcs":
        (options,) = filesystem.__reduce__()[1]
        limit = options.pop("retry_time_limit") or timedelta(seconds=_NATIVE_SECONDS)
        return _Patient(fs.GcsFileSystem(**options, retry_time_limit=limit), "gs"), path
    return filesystem, path


def _s3(filesystem: fs.S3FileSystem) -> fs.S3FileSystem:
    (options,) = filesystem.__reduce__()[1]
    options |= {"request_timeout": _REPLY_SECONDS, "connect_timeout": _REPLY_SECONDS / 2}
    # A small file then takes one request, and a kill leaves no unfinished upload to pay for.
    options |= {"allow_delayed_open": True}
    return fs.S3FileSystem(**options, retry_strategy=fs.AwsDefaultS3RetryStrategy(_NATIVE_RETRIES))


def require_bucket(filesystem: fs.FileSystem, path: str) -> None:
    """For a path that was not found. Only a listing says whether its whole bucket is missing."""
    if isinstance(filesystem, _Patient):
        try:
            filesystem.get_file_info(fs.FileSelector(path))
        except OSError as error:
            if re.search(_NO_BUCKET, str(error)):
                raise


class _Patient:
    """A filesystem whose reads of data outlast what passes."""

    def __init__(self, filesystem: fs.FileSystem, scheme: str) -> None:
        self._filesystem, self._scheme, self._has_answered = filesystem, scheme, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._filesystem, name)

    def _request(self, path: str, request: Callable[[], Answer]) -> Answer:
        seconds = OUTAGE_SECONDS if self._has_answered else None
        answer = patiently(f"{self._scheme}://{path}", request, seconds)
        self._has_answered = True
        return answer

    def get_file_info(self, wanted: str | fs.FileSelector) -> Any:
        path = wanted if isinstance(wanted, str) else wanted.base_dir
        return self._request(path, lambda: self._filesystem.get_file_info(wanted))

    def open_input_file(self, path: str) -> pa.NativeFile:
        def opened() -> pa.NativeFile:
            file = self._filesystem.open_input_file(path)
            if file.closed:  # So Arrow tells of any failure of GCS to send. A stream says why.
                self._filesystem.open_input_stream(path, None).close()
                raise OSError("UNAVAILABLE: the download did not begin")
            return file

        file = self._request(path, opened)
        return pa.PythonFile(_PatientReader(f"{self._scheme}://{path}", file), "r")


class _PatientReader(io.RawIOBase):
    """Arrow does not repeat every read that fails. On GCS each seek is a request, which fails at
    the file's end, so the position is kept here."""

    def __init__(self, uri: str, file: Any) -> None:
        self._uri, self._file, self._size, self._position = uri, file, int(file.size()), 0
        self._is_in_place = True

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        left = max(self._size - self._position, 0)
        # A read in place may pass the size, since GCS unpacks what was uploaded as gzip-encoded.
        if not (wanted := left if size < 0 else size) or not (left or self._is_in_place):
            return b""
        content = patiently(self._uri, lambda: self._next(wanted), OUTAGE_SECONDS)
        self._position, self._is_in_place = self._position + len(content), True
        return content

    def _next(self, size: int) -> bytes:
        was_in_place, self._is_in_place = self._is_in_place, False
        if not was_in_place:
            self._file.seek(self._position)
        return bytes(self._file.read(size))

    def seek(self, offset: int, whence: int = 0) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError("Cannot seek before the start of the file")
        if position != self._position:
            self._position, self._is_in_place = position, False
        return position

    def tell(self) -> int:
        return self._position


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
                except (OSError, pa.ArrowException) as error:
                    if not isinstance(error, OSError) and "google::cloud" not in str(error):
                        raise
                    if not _PASSING.search(str(error)) or time.monotonic() + pause > deadline:
                        raise _with_remedy(error) from None
                time.sleep(pause)
                pause = min(2 * pause, 5)
    finally:
        _within_request.reset(outermost)


def _with_remedy(error: Exception) -> OSError:
    # Google's client goes on to say it all again.
    said = str(error).partition(" error_info=")[0].rstrip(".")
    for sign, remedy in _REMEDIES.items():
        if re.search(sign, str(error)):
            return StorageError(f"{said}. {remedy}")
    return error if isinstance(error, OSError) else StorageError(said)
