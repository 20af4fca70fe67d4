"""From what a user names as a trial, such as a path or a built-in data set, to its table."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from raydesign.core.arguments import names
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.files import local_path
from raydesign.datasets.registry import DATASETS
from raydesign.spec.trial import DatasetSpec
from raydesign.tables.locations import absolute, shown
from raydesign.tables.options import ReadOptions, or_default
from raydesign.tables.table import Source, Table, is_location, open_table


def keys_of(
    data: Source, read: ReadOptions | None, keys: Mapping[str, Any]
) -> tuple[dict[str, Any], Source]:
    """A call's arguments as a spec's keys, and `data` if it is a table in memory."""
    given = {key: value for key, value in keys.items() if value is not None}
    given |= {key: value for key, value in asdict(or_default(read)).items() if value}
    if isinstance(data, str) and data in DATASETS and not Path(data).is_file():
        return given | {"builtin": data}, None
    return (given | {"path": os.fspath(data)}, None) if is_location(data) else (given, data)


def expanded(entry: str | Mapping[str, Any], base: Path = Path()) -> dict[str, Any]:
    """With a name, absolute paths, and a built-in data set's own keys."""
    dataset = {"builtin": entry} if isinstance(entry, str) else dict(entry)
    for key in ("path", "folder"):
        if isinstance(dataset.get(key), str):
            dataset[key] = absolute(re.sub(r"\$\{(\w+)\}", _variable, dataset[key]), base)
    if isinstance(dataset.get("folder"), str):
        local_path(dataset["folder"])
    if (builtin := dataset.get("builtin")) is not None:
        if not isinstance(builtin, str) or builtin not in DATASETS:
            raise RaydesignError(
                f"Unknown data set {shown(str(builtin))!r}. {suggest(str(builtin), DATASETS)}"
            )
        if "path" in dataset:
            raise RaydesignError("A data set has either `builtin` or `path`, not both.")
        defaults = {"name": builtin, "note": DATASETS[builtin].note, **DATASETS[builtin].defaults}
        replaced = ["control", "treated"] if "arms" in dataset else []
        replaced = replaced[1:] if names(dataset.get("arms")) == ["all"] else replaced
        replaced += ["features", "categorical"] if dataset.get("no_features") else []
        return {key: value for key, value in defaults.items() if key not in replaced} | dataset
    file_name = shown(str(dataset.get("path", "table"))).rstrip("/").rpartition("/")[2]
    return {"name": file_name.partition(".")[0] or file_name, **dataset}


def _variable(match: re.Match[str]) -> str:
    if match[1] not in os.environ:
        raise RaydesignError(
            f"The spec uses the environment variable {match[1]}, which is not set."
        )
    return os.environ[match[1]]


def table_of(spec: DatasetSpec, source: Source = None) -> Table:
    """`source` is the table of a data set that has no path."""
    if spec.builtin:
        source = DATASETS[spec.builtin].load(spec.folder)
    elif source is None and (source := spec.path) is None:
        raise RaydesignError(f"The data set {spec.name!r} needs a `path` or a `builtin`.")
    options = {each.name: getattr(spec, each.name) for each in fields(ReadOptions)}
    return open_table(source, ReadOptions(**options))
