"""A hash of a table's files, so that a copy on another machine is known to be the same.

Up to `LARGE` bytes it is the SHA-256 of their content. Beyond that it is the hash of their spans'
hashes, which many machines can work out at once. Format 1 has the first kind at any size.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from raydesign.tables.locations import files_at, shown
from raydesign.tables.streams import File

LARGE, SPAN_BYTES = 2**28, 2**26
_OF_SPANS = "spans-"
_BLOCK_BYTES = 2**23


@dataclass(frozen=True)
class Span:
    file: File
    start: int
    length: int

    def feed(self, digest: "hashlib._Hash") -> "hashlib._Hash":
        with self.file.raw() as stream:
            stream.seek(self.start)
            for done in range(0, self.length, _BLOCK_BYTES):
                digest.update(stream.read(min(_BLOCK_BYTES, self.length - done)))
        return digest

    def digest(self) -> bytes:
        return self.feed(hashlib.sha256()).digest()


Hasher: TypeAlias = Callable[[Sequence[Span]], Iterable[bytes]]
"""Gives each span's `digest`, in order."""


def hash_here(spans: Sequence[Span]) -> Iterable[bytes]:
    return map(Span.digest, spans)


def is_of_spans(fingerprint: str) -> bool:
    return fingerprint.startswith(_OF_SPANS)


def fingerprint_of(location: str, hasher: Hasher = hash_here, like: str | None = None) -> str:
    """`like` is a stored one that this will be compared with, and decides its kind."""
    spans = [
        Span(File(location, info.path, shown(location)), start, min(SPAN_BYTES, info.size - start))
        for info in files_at(location)
        for start in range(0, info.size, SPAN_BYTES)
    ]
    if sum(span.length for span in spans) > LARGE if like is None else is_of_spans(like):
        return _OF_SPANS + hashlib.sha256(b"".join(hasher(spans))).hexdigest()
    whole = hashlib.sha256()
    for span in spans:
        span.feed(whole)
    return whole.hexdigest()


def has_fingerprint(location: str, stored: str) -> bool:
    return fingerprint_of(location, like=stored) == stored
