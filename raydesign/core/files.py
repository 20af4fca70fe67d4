"""Write a local file so that it is either whole or untouched."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from raydesign.core.errors import RaydesignError
from raydesign.core.uris import is_uri, shown

LocalPath = str | os.PathLike[str]


def local_path(path: LocalPath) -> Path:
    """A URI would otherwise become a folder called s3:, with any secret in its name."""
    # Path drops one of the two slashes.
    uri = re.sub(r"^(\w\w+):[/\\]+", r"\1://", os.fspath(path))
    if is_uri(uri):
        raise RaydesignError(f"Cannot use {shown(uri)} here: give a path on this machine.")
    return Path(path)


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, onto the disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: LocalPath) -> Iterator[Path]:
    """Yields a hidden file beside `path`, which takes its place if the block succeeds."""
    target = local_path(path).resolve()
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise RaydesignError(f"Cannot write {path}: it is not an ordinary file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        try:
            yield partial
            sync(partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RaydesignError(f"Cannot write {path}: {error.strerror or error}.") from error


def require_writable(out: LocalPath, *inputs: object) -> None:
    """Found now, and not after minutes of work."""
    target = local_path(out).resolve()
    paths = [Path(each).expanduser() for each in inputs if isinstance(each, str | os.PathLike)]
    if target in [path.resolve() for path in paths]:
        raise RaydesignError(f"Writing {out} would destroy the input. Choose another file.")
    folder = next((each for each in target.parents if each.exists()), Path())
    if target.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise RaydesignError(f"Cannot write {out}: it is no ordinary file in a writable folder.")
