"""One run at a time in a results folder.

Object storage has no locks, so each run keeps a file there and rewrites it every few seconds. No
clocks are compared: a run is alive if its file is seen to change.
"""

import json
import os
import random
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from raydesign.core.errors import RaydesignError
from raydesign.core.waiting import say_waiting
from raydesign.tables.storage import Folder

RENEW_SECONDS = 3.0
EXPIRY_SECONDS = 30.0
_PREFIX = "running-"


class Lease:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._folder = Folder(location)
        # A renewal that fails is made good by the next, and one left behind expires.
        self._hasty = Folder(location, patient=False)
        self._name = f"{_PREFIX}{uuid.uuid4().hex}.json"
        self._over = threading.Event()
        self._renewing = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> Self:
        try:
            # Of two that write and then list, at least one sees the other.
            while True:
                for name in self._others():
                    self._outlast(name)
                self._folder.write(self._name, _heartbeat())
                if not self._others():
                    break
                _end(self._folder, self._name)
                time.sleep(random.uniform(0, RENEW_SECONDS / 3))
        except KeyboardInterrupt:
            self._release()
            raise
        self._renewing.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._renewing.join()
        self._release()

    def require_held(self) -> None:
        """A run that was asleep or cut off may have been taken for dead."""
        if not self._folder.read(self._name):
            raise RaydesignError(
                f"Another run has taken over {self._folder.name}, or the folder was deleted, so "
                "this one stops. Run the same command again when the folder is free."
            )

    def _release(self) -> None:
        with suppress(RaydesignError):
            _end(self._hasty, self._name)

    def _keep(self) -> None:
        while not self._over.wait(RENEW_SECONDS):
            with suppress(RaydesignError):
                if not self._hasty.read(self._name):
                    return
                self._hasty.write(self._name, _heartbeat())

    def _others(self) -> list[str]:
        names = (name for name in self._folder.names() if name.startswith(_PREFIX))
        ours = (name for name in names if name.endswith(".json") and len(name) == len(self._name))
        return [name for name in ours if name != self._name and self._folder.read(name)]

    def _outlast(self, name: str) -> None:
        """Returns once that run is over, and refuses if it shows a sign of life."""
        if not (first := self._folder.read(name)):
            return
        holder, start, said = _holder(first), time.monotonic(), False
        who = f"process {holder.get('pid')} on {holder.get('host')}"
        while not _has_died_here(holder) and time.monotonic() - start < EXPIRY_SECONDS:
            time.sleep(RENEW_SECONDS / 6)
            if not (latest := self._folder.read(name)):
                return
            if latest != first:
                raise RaydesignError(
                    f"{self._folder.name} is in use by another run ({who}). Wait for it to end, "
                    "or choose another `out`. `raydesign report` shows what it has stored so far."
                )
            if not said and (said := time.monotonic() - start > 1.5 * RENEW_SECONDS):
                say_waiting(
                    f"up to {EXPIRY_SECONDS:.0f} s, to be sure that the last run in "
                    f"{self._folder.name} ({who}) has ended"
                )
        _end(self._folder, name)


def _heartbeat() -> bytes:
    facts = {"host": socket.gethostname(), "pid": os.getpid(), "process_table": _process_table()}
    return json.dumps(facts | {"renewed": time.time_ns()}).encode()


def _process_table() -> str | None:
    """Names the processes that this one can see. Containers, and machines too, can share a host
    name, and one user's processes may be hidden from another."""
    if sys.platform != "linux":
        return str(psutil.boot_time())
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()} {os.getuid()}"
    except OSError:
        return None


def _holder(content: bytes) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(content))
    return {}


def _has_died_here(holder: dict[str, Any]) -> bool:
    """A process id that is in use again only costs the wait. Start times would tell, but they
    shift when the clock is set."""
    here = socket.gethostname(), _process_table()
    if None in here or (holder.get("host"), holder.get("process_table")) != here:
        return False
    try:
        return psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (psutil.Error, KeyError, TypeError, ValueError):
        return False


def _end(folder: Folder, name: str) -> None:
    try:
        folder.remove(name)
    except RaydesignError:
        folder.write(name, b"")  # For credentials that may write but not delete.
