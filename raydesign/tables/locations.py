"""Local paths and URIs such as s3:// and gs://, through pyarrow's filesystems."""

import os
from pathlib import Path

from pyarrow import fs

from raydesign.core.errors import AbsentError, RaydesignError
from raydesign.core.files import HIDDEN, from_home
from raydesign.core.uris import is_uri as is_uri
from raydesign.core.uris import shown as shown
from raydesign.tables.remote import open_remote, require_bucket


def absolute(location: str | os.PathLike[str], base: Path = Path()) -> str:
    """Workers do not share this process's current folder."""
    text = os.fspath(location)
    try:
        return text if is_uri(text) else str((from_home(base) / from_home(text)).resolve())
    except FileNotFoundError:
        raise RaydesignError(
            f"Cannot find {text}: the current folder has been deleted. Give a whole path."
        ) from None


def filesystem_of(location: str) -> tuple[fs.FileSystem, str]:
    if not is_uri(location):
        return fs.LocalFileSystem(), absolute(location)
    return open_remote(location)


def files_at(location: str) -> list[fs.FileInfo]:
    """The file itself, or a folder's files in order of name, less hidden ones and markers."""
    filesystem, path = filesystem_of(location)
    try:
        info = filesystem.get_file_info(path)
        if info.type == fs.FileType.NotFound:
            require_bucket(filesystem, path)
            raise AbsentError(f"{shown(location)} does not exist. Check the path.")
        if info.type != fs.FileType.Directory:
            return [info]
        found = filesystem.get_file_info(fs.FileSelector(path, recursive=True))
    except OSError as error:
        raise RaydesignError(f"Cannot read {shown(location)}: {error}") from error
    files = [f for f in found if f.is_file and not HIDDEN.search(f.path[len(path.rstrip("/")) :])]
    if not files:
        raise AbsentError(f"The folder {shown(location)} holds no files.")
    return sorted(files, key=lambda file: file.path)
