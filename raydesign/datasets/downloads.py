"""Find a public file in the user's folder, or download it once into the cache."""

import os
from dataclasses import dataclass
from pathlib import Path

import pooch
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from raydesign.core.errors import RaydesignError

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class PublicFile:
    names: tuple[str, ...]
    """The official name, and then others that copies go by."""
    urls: tuple[str, ...]
    checksum: str | None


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
    pooch.get_logger().setLevel("WARNING")
    console, problem = Console(stderr=True), ""
    columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
    for url in file.urls:
        try:
            with Progress(
                *columns, console=console, transient=True, disable=not console.is_terminal
            ) as progress:
                download = pooch.HTTPDownloader(
                    _Bar(progress, file.names[0]), 2**16, timeout=_TIMEOUT_SECONDS
                )
                return Path(pooch.retrieve(url, file.checksum, file.names[0], home, None, download))
        except OSError as error:
            problem = f"the download failed ({type(error).__name__})"
        except ValueError:
            problem = "what arrived has the wrong checksum"
    raise RaydesignError(f"Cannot get {file.names[0]}: {problem}. {where}")
