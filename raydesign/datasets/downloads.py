"""Find a public file in the user's folder, or download it once into the cache."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pooch
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from raydesign.core.errors import RaydesignError
from raydesign.core.files import replacing

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class PublicFile:
    names: tuple[str, ...]
    """The official name, and then others that copies go by."""
    urls: tuple[str, ...]
    checksum: str | None
    is_complete: Callable[[Path], bool] = lambda path: True
    """For a file that has no published checksum."""

    def fault_in(self, path: Path) -> str | None:
        if self.checksum:
            algorithm, _, expected = self.checksum.partition(":")
            if pooch.file_hash(path, algorithm) != expected:
                return "has the wrong checksum"
        return None if self.is_complete(path) else "is not that table, or not all of it"


class _DownloadError(Exception):
    """What went wrong, to follow "Cannot get the file:"."""


def cache_folder() -> Path:
    return Path(os.environ.get("RAYDESIGN_CACHE") or pooch.os_cache("raydesign"))


class _Bar:
    """What pooch expects of a progress bar."""

    def __init__(self, progress: Progress, name: str) -> None:
        self.total = 0
        self._progress, self._task = progress, progress.add_task(name)

    def update(self, size: int) -> None:
        self._progress.update(self._task, advance=size, total=self.total or None)

    def reset(self) -> None:
        self._progress.reset(self._task)

    def close(self) -> None:
        self._progress.stop_task(self._task)


def obtain(file: PublicFile, folder: str | None) -> Path:
    """A folder that the user names, here or in RAYDESIGN_DATA, is only read. It may hold a
    repacked copy, so no checksum applies there."""
    home = Path(folder) if folder else cache_folder()
    where = f"Download {file.urls[0]} and save it as {home / file.names[0]}."
    if named := folder or os.environ.get("RAYDESIGN_DATA"):
        spellings = (
            s for name in file.names for s in (name, name.removesuffix(".gz"), f"{name}.gz")
        )
        for name in spellings:
            if Path(named, name).is_file():
                return Path(named, name)
    if folder:
        raise RaydesignError(f"{home} has no {file.names[0]}. {where}")
    cached, problem = home / file.names[0], ""
    if cached.is_file():
        if not (fault := file.fault_in(cached)):
            return cached
        where += f" The file that is there now {fault}."
    for url in file.urls:
        try:
            # The user may have saved a file there, which is then kept.
            with replacing(cached, "download") as partial:
                _download(file, url, partial)
            return cached
        except _DownloadError as error:
            problem = str(error)
    raise RaydesignError(f"Cannot get {file.names[0]}: {problem}. {where}")


def _download(file: PublicFile, url: str, target: Path) -> None:
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
    try:
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as progress:
            bar = _Bar(progress, file.names[0])
            pooch.HTTPDownloader(bar, 2**16, timeout=_TIMEOUT_SECONDS)(url, target, None)
    except OSError as error:
        raise _DownloadError(f"the download failed ({type(error).__name__})") from error
    if fault := file.fault_in(target):
        raise _DownloadError(f"what arrived {fault}")
