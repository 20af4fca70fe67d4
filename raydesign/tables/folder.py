"""A folder of small files, on disk or in object storage, each of which is whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from pyarrow import fs

from raydesign.core.errors import RaydesignError
from raydesign.core.files import replacing
from raydesign.tables.locations import filesystem_of, shown


class Folder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.name = shown(os.fspath(location)).rstrip("/")
        self._filesystem, root = filesystem_of(os.fspath(location))
        self._root = root.rstrip("/")

    @contextmanager
    def _trying(self, verb: str, name: str) -> Iterator[str]:
        try:
            yield f"{self._root}/{name}".rstrip("/")
        except OSError as error:
            raise RaydesignError(f"Cannot {verb} {self.name}/{name}: {error}") from error

    def read(self, name: str) -> bytes | None:
        with self._trying("read", name) as path:
            if not self._filesystem.get_file_info(path).is_file:
                return None
            with self._filesystem.open_input_stream(path, compression=None) as stream:
                return bytes(stream.read())

    def write(self, name: str, content: bytes) -> None:
        with self._trying("write", name) as path:
            if isinstance(self._filesystem, fs.LocalFileSystem):
                with replacing(path) as partial:
                    partial.write_bytes(content)
                return
            # An object appears only when its upload completes.
            with self._filesystem.open_output_stream(path, compression=None) as stream:
                stream.write(content)

    def add(self, subfolder: str, suffix: str, content: bytes) -> None:
        self.write(f"{subfolder}/{uuid.uuid4().hex}{suffix}", content)

    def names(self, subfolder: str = "") -> list[str]:
        with self._trying("list", subfolder) as path:
            found = self._filesystem.get_file_info(fs.FileSelector(path, allow_not_found=True))
        names = (info.base_name for info in found if not info.base_name.startswith("."))
        return sorted(f"{subfolder}/{name}".lstrip("/") for name in names)
