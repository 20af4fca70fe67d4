"""A folder of small files, on disk or in object storage, each of which is whole or absent."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pyarrow import fs

from raydesign.core.errors import RaydesignError
from raydesign.core.files import replacing
from raydesign.core.keeping import kept_names, say_kept
from raydesign.core.signals import uninterrupted
from raydesign.core.uris import shown
from raydesign.tables.locations import filesystem_of
from raydesign.tables.remote import OUTAGE_SECONDS, patiently, require_bucket

Answer = TypeVar("Answer")


class Folder:
    """Storage that has answered once is waited for through an outage, unless `patient` is false."""

    def __init__(self, location: str | os.PathLike[str], *, patient: bool = True) -> None:
        self.name = shown(os.fspath(location)).rstrip("/")
        self._filesystem, root = filesystem_of(os.fspath(location))
        self._root = root.rstrip("/")
        self._patient, self._has_answered = patient, False

    def _request(self, verb: str, name: str, request: Callable[[str], Answer]) -> Answer:
        path = f"{self._root}/{name}".rstrip("/")
        seconds = (OUTAGE_SECONDS if self._patient else 0) if self._has_answered else None
        try:
            answer = patiently(self.name, lambda: request(path), seconds)
        except OSError as error:
            raise RaydesignError(f"Cannot {verb} {self.name}/{name}: {error}") from error
        self._has_answered = True
        return answer

    def read(self, name: str) -> bytes | None:
        def download(path: str) -> bytes | None:
            try:
                with self._filesystem.open_input_stream(path, None) as file:
                    return bytes(file.read())
            except (FileNotFoundError, NotADirectoryError):
                if not self._has_answered:
                    require_bucket(self._filesystem, path)
                return None

        return self._request("read", name, download)

    def write(
        self, name: str, content: bytes, is_ours: Callable[[bytes], bool] | None = None
    ) -> None:
        """Given `is_ours`, the file is one for the user, and any work of theirs in it is kept."""

        def is_our_file(old: Path) -> bool:
            return is_ours is not None and is_ours(old.read_bytes())

        def save(path: str) -> None:
            with replacing(path, name if is_ours else None, is_our_file) as partial:
                partial.write_bytes(content)

        def upload(path: str) -> None:
            # An object appears when its stream is closed, even by an interruption before the write.
            with uninterrupted(), self._filesystem.open_output_stream(path, None) as stream:
                stream.write(content)

        local = isinstance(self._filesystem, fs.LocalFileSystem)
        if is_ours and not local and (old := self.read(name)) and not is_ours(old):
            taken = self.names()
            self.write(kept := next(each for each in kept_names(name) if each not in taken), old)
            say_kept(f"{self.name}/{name}", f"{self.name}/{kept}")
        self._request("write", name, save if local else upload)

    def remove(self, name: str) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                self._filesystem.delete_file(path)

        self._request("delete", name, delete)

    def names(self, subfolder: str = "") -> list[str]:
        # Otherwise GCS leaves out a folder that has files but no marker of its own.
        recursive = self._filesystem.type_name == "gcs"

        def listing(path: str) -> set[str]:
            wanted = fs.FileSelector(path, allow_not_found=True, recursive=recursive)
            found = self._filesystem.get_file_info(wanted)
            if recursive:
                return {info.path[len(path) + 1 :].partition("/")[0] for info in found}
            return {info.base_name for info in found}

        names = self._request("list", subfolder, listing)
        return sorted(f"{subfolder}/{n}".lstrip("/") for n in names if not n.startswith("."))
