"""The bytes of a file: decompressed, and in a known text encoding."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from raydesign.core.errors import RaydesignError
from raydesign.tables.locations import filesystem_of
from raydesign.tables.remote import StorageError

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


@dataclass(frozen=True)
class File:
    location: str
    """Of the table, which may be a folder. Each machine opens the filesystem for itself."""
    path: str
    name: str

    @contextmanager
    def raw(self) -> Iterator[Any]:
        try:
            with filesystem_of(self.location)[0].open_input_file(self.path) as file:
                yield file
        except StorageError as error:
            raise RaydesignError(f"Cannot read {self.name}: {error}") from error
        except _DAMAGE as error:
            raise RaydesignError(
                f"Cannot read {self.name}: {error}. If it is damaged or cut short, copy it again."
            ) from error

    @contextmanager
    def decompressed(self) -> Iterator[Any]:
        with self.raw() as file, ExitStack() as stack:
            magic = file.read(6)
            file.seek(0)
            if magic.startswith(b"PK\x03\x04"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                file = stack.enter_context(archive.open(self._only_member(archive)))
            for mark, decompress in _DECOMPRESSORS.items():
                if magic.startswith(mark):
                    file = stack.enter_context(decompress(file))
            yield file

    def _only_member(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        members = [m for m in archive.infolist() if not re.search(r"(^|/)[._]|/$", m.filename)]
        if len(members) != 1 or members[0].flag_bits & 1:
            names = ", ".join(member.filename for member in members[:5]) or "no file"
            raise RaydesignError(
                f"{self.name} holds {names}. An archive must hold one table, without a password: "
                "unpack it and name the file."
            )
        return members[0]


def text_encoding(head: bytes, name: str) -> str:
    """What the bytes prove, or Windows-1252 for text that looks Western European."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if even + odd:
        raise RaydesignError(
            f"{name} holds NUL bytes, so it is damaged or not a table in text, xlsx or Parquet."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # Other scripts fill whole words with high bytes, and Western text has them one or two apart.
    if not re.search(rb"[\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(head[:200_000]).best()
    raise RaydesignError(
        f"{name} is not UTF-8, and does not say which code page it uses. Name it, such as "
        f"`encoding={(guess.encoding if guess else 'cp1251')!r}`, or save the file as UTF-8."
    )
