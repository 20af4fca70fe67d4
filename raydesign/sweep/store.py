"""A results folder. Trials are stored as they finish, and never mixed with another run's."""

import hashlib
import importlib.metadata
import json
import logging
import os
import platform
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pyarrow as pa
import tomli_w
from pyarrow import parquet

from raydesign.core.errors import RaydesignError
from raydesign.core.formats import require_format
from raydesign.core.plugins import is_plugin
from raydesign.core.version import __version__
from raydesign.goals.registry import goal_named
from raydesign.sweep.records import PART_SCHEMA, TRIAL_KEY, TrialKey
from raydesign.tables.folder import Folder

FORMAT = 2
_PACKAGES = ("ray", "numpy", "scipy", "numba", "pyarrow", "torch", "xgboost")
_FLUSH_SECONDS = 2
logger = logging.getLogger("raydesign")


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return bytes(sink.getvalue())


def _versions() -> dict[str, str]:
    own = {"raydesign": __version__, "python": platform.python_version()}
    return own | {package: importlib.metadata.version(package) for package in _PACKAGES}


class ResultsStore:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.folder = Folder(location)
        self._unwritten: list[dict[str, Any]] = []
        self._last_write = time.monotonic()

    def read_json(self, name: str) -> Any:
        content = self.folder.read(name)
        try:
            return None if content is None else json.loads(content)
        except ValueError as error:
            raise RaydesignError(
                f"{self.folder.name}/{name} is damaged. Restore it from a copy."
            ) from error

    def write_json(self, name: str, content: Any) -> None:
        self.folder.write(name, json.dumps(content, indent=1).encode())

    def run(self) -> dict[str, Any]:
        run = self.read_json("run.json")
        if not isinstance(run, dict) or not {"format", "spec", "identity"} <= run.keys():
            raise RaydesignError(f"{self.folder.name} is not a results folder of raydesign.")
        require_format(f"The results folder {self.folder.name}", run["format"], FORMAT)
        return run

    def claim(self, spec: dict[str, Any], identity: Mapping[str, Any]) -> int:
        """`identity` is all that decides a trial's result, each part under a readable name.
        Returns the format in which the folder's first trials were stored."""
        names, history, first_format = self.folder.names(), [], FORMAT
        if "run.json" in names:
            run = self.run()
            if self.folder.names("parts"):
                self._require_same(run["identity"], identity)
                history, first_format = run["versions"], run.get("first_format", 1)
        elif taken := {"parts", "results.parquet", "report.html", "spec.toml"} & set(names):
            raise RaydesignError(
                f"{self.folder.name} holds a {min(taken)} from elsewhere. Choose another `out`."
            )
        if (versions := _versions()) not in history:
            if history:
                logger.warning(
                    "Earlier trials ran with other package versions. The report lists both."
                )
            history.append(versions)
        run = {"format": FORMAT, "spec": spec, "identity": identity, "versions": history}
        run["first_format"] = first_format
        own_goals = filter(is_plugin, spec["goals"])
        run["metrics"] = {name: asdict(goal_named(name).metric()) for name in own_goals}
        self.write_json("run.json", run)
        self.folder.write("spec.toml", tomli_w.dumps(spec).encode())
        return first_format

    def _require_same(self, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
        changed = sorted(key for key in {*stored, *wanted} if stored.get(key) != wanted.get(key))
        if changed:
            raise RaydesignError(
                f"{self.folder.name} holds trials of a run that differs in: {', '.join(changed)}. "
                "Choose another `out`, or delete that folder."
            )

    def parts(self, columns: list[str] | None = None) -> Iterator[pa.Table]:
        for name in self.folder.names("parts"):
            try:
                content = pa.BufferReader(self.folder.read(name) or b"")
                yield parquet.ParquetFile(content, page_checksum_verification=True).read(columns)
            except (pa.ArrowException, OSError) as error:
                raise RaydesignError(
                    f"{self.folder.name}/{name} is damaged. Delete it and run the sweep again, "
                    "which redoes just the trials that it held."
                ) from error

    def finished(self) -> set[TrialKey]:
        return {TrialKey(**row) for part in self.parts(TRIAL_KEY) for row in part.to_pylist()}

    def add(self, record: dict[str, Any]) -> None:
        self._unwritten.append(record)
        if time.monotonic() - self._last_write > _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._unwritten:
            table = pa.Table.from_pylist(self._unwritten, PART_SCHEMA)
            self.folder.add("parts", ".parquet", parquet_bytes(table))
            self._unwritten = []
        self._last_write = time.monotonic()
