"""Local paths and URIs such as s3:// and gs://, through pyarrow's filesystems."""

import os
import re
from pathlib import Path

import pyarrow as pa
from pyarrow import fs

from raydesign.core.errors import RaydesignError

# A folder such as _date=2024-01-31 is a partition, and holds data.
_HIDDEN = re.compile(r"/(\.|_(?![^/=]*=[^/]*/))")


def is_uri(location: str) -> bool:
    return re.match(r"[a-zA-Z][a-zA-Z0-9]+://", location) is not None


def absolute(location: str | os.PathLike[str], base: Path = Path()) -> str:
    """Workers do not share this process's current folder."""
    text = os.fspath(location)
    return text if is_uri(text) else str((base / Path(text).expanduser()).resolve())


def shown(location: str) -> str:
    """Without the credentials and options that a URI may carry."""
    return re.sub(r"://[^/]*@", "://", location).partition("?")[0] if is_uri(location) else location


def filesystem_of(location: str) -> tuple[fs.FileSystem, str]:
    if not is_uri(location):
        return fs.LocalFileSystem(), absolute(location)
    try:
        filesystem, path = fs.FileSystem.from_uri(location)
    except (pa.ArrowException, OSError) as error:
        reason = str(error).replace(location, shown(location))
        raise RaydesignError(
            f"Cannot open {shown(location)}: {reason}. Give a path, or an s3:// or gs:// URI."
        ) from error
    return filesystem, path


def files_at(location: str) -> list[fs.FileInfo]:
    """The file itself, or a folder's files in order of name, less hidden ones and markers."""
    filesystem, path = filesystem_of(location)
    try:
        info = filesystem.get_file_info(path)
        if info.type == fs.FileType.NotFound:
            raise RaydesignError(f"{shown(location)} does not exist. Check the path.")
        if info.type != fs.FileType.Directory:
            return [info]
        found = filesystem.get_file_info(fs.FileSelector(path, recursive=True))
    except OSError as error:
        raise RaydesignError(f"Cannot read {shown(location)}: {error}") from error
    files = [f for f in found if f.is_file and not _HIDDEN.search(f.path[len(path.rstrip("/")) :])]
    if not files:
        raise RaydesignError(f"The folder {shown(location)} holds no files.")
    return sorted(files, key=lambda file: file.path)
