"""The fitted map from a table's columns to a matrix. It is stored as JSON."""

import json
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from raydesign.core.columns import ColumnGroup
from raydesign.core.types import Floats, Ints
from raydesign.data.table import Table
from raydesign.data.values import Column

LINEAR_RANGE = 4.0
_HARD_LIMIT = 8.0


@dataclass(frozen=True)
class Feature:
    name: str
    kind: Literal["continuous", "date", "binary", "categorical"]
    centre: float = 0.0
    scale: float = 1.0
    flags_missing: bool = False
    """Adds a 0/1 column. The missing value itself takes the centre."""
    day_first: bool = False
    levels: tuple[str | None, ...] = ()
    """None is the level of missing values."""
    has_other: bool = False
    """Adds a level for all the rest. Without it, a new label has no level."""

    def groups(self, start: int) -> list[ColumnGroup]:
        if self.kind == "categorical":
            width = len(self.levels) + self.has_other
            return [ColumnGroup("categorical", start, width) if width > 2 else ColumnGroup("binary", start)]
        value = ColumnGroup("binary" if self.kind == "binary" else "continuous", start)
        return [value, ColumnGroup("binary", start + 1)][: 1 + self.flags_missing]

    def encode(self, column: Column) -> list[Floats]:
        if self.kind == "categorical":
            labels, places = column.labels()
            index = {level: place for place, level in enumerate(self.levels)}
            level = np.array([index.get(label, len(index)) for label in labels])[places]
            width = len(index) + self.has_other
            return [(level == place).astype(np.float32) for place in range(width == 2, width)]
        if self.kind == "date":
            values = column.dates(self.day_first)
        else:
            values = column.numbers("If the column holds categories, name it in --categorical.")
        missing = np.isnan(values)
        with np.errstate(over="ignore"):
            scaled = np.where(missing, 0, (values - self.centre) / self.scale)
        scaled = np.clip(scaled, 0, 1) if self.kind == "binary" else _tamed(scaled)
        return [scaled, missing.astype(np.float32)][: 1 + self.flags_missing]


def _tamed(scaled: Floats) -> Floats:
    """Far values keep their order but lose their leverage."""
    far = np.flatnonzero(np.abs(scaled) > LINEAR_RANGE)
    size = LINEAR_RANGE + np.log1p(np.abs(scaled[far]) - LINEAR_RANGE)
    scaled[far] = np.copysign(np.minimum(size, _HARD_LIMIT), scaled[far])
    return scaled


@dataclass(frozen=True)
class Encoding:
    features: tuple[Feature, ...]
    left_out: tuple[tuple[str, str], ...] = ()
    """Columns that were not used, each with the reason."""
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.features)

    @property
    def groups(self) -> list[ColumnGroup]:
        groups: list[ColumnGroup] = []
        for feature in self.features:
            groups += feature.groups(groups[-1].start + groups[-1].width if groups else 0)
        return groups

    @property
    def width(self) -> int:
        return sum(group.width for group in self.groups)

    def transform(self, batch: pa.Table, numbers: Ints, table: Table) -> Floats:
        matrix = np.empty((self.width, len(batch)), dtype=np.float32)
        encoded = (f.encode(table.column(batch, numbers, f.name)) for f in self.features)
        for place, values in enumerate(column for columns in encoded for column in columns):
            matrix[place] = values
        return np.ascontiguousarray(matrix.T)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Encoding":
        stored = json.loads(text)
        features = (Feature(**{**f, "levels": tuple(f["levels"])}) for f in stored["features"])
        left_out = tuple((name, reason) for name, reason in stored["left_out"])
        return Encoding(tuple(features), left_out, tuple(stored["notes"]))
