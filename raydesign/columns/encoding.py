"""The fitted map from a table's columns to a matrix. It is stored as JSON."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from raydesign.columns.calendars import fit_calendar, has_year_first
from raydesign.columns.dates import FIXED_LAST_YEAR
from raydesign.columns.labels import places_among
from raydesign.columns.values import Column, Columns, Reading
from raydesign.core.column_groups import ColumnGroup
from raydesign.core.outliers import pulled_in, restored
from raydesign.core.types import Floats, Ints

LINEAR_RANGE = 4.0
UTC = "UTC"
IF_CATEGORIES = "If the column holds categories, name it in `categorical`."


@dataclass(frozen=True)
class Feature:
    name: str
    kind: Literal["continuous", "date", "binary", "categorical"]
    centre: float = 0.0
    scale: float = 1.0
    flags_missing: bool = False
    """Adds a 0/1 column. The missing value itself takes the centre."""
    linear_range: float = LINEAR_RANGE
    """In units of `scale`. Values beyond it are pulled in."""
    day_first: bool = False
    levels: tuple[str | None, ...] = ()
    """None is the level of missing values."""
    has_other: bool = False
    """Adds a level for all the rest. Without it, a new label has no level."""
    reading: Reading = Reading()  # noqa: RUF009 (it is frozen)
    last_year: int = FIXED_LAST_YEAR
    """The latest that two digits stand for."""
    own_calendar: bool = False
    """It was fitted on dates with the year first, so other forms must explain themselves."""
    unit: str = ""
    """The sign that its amounts had, or `UTC` if its times had zones."""

    def stored(self) -> dict[str, Any]:
        """Earlier releases can read one without a unit."""
        return {key: value for key, value in asdict(self).items() if value or key != "unit"}

    @staticmethod
    def from_stored(fields: dict[str, Any]) -> "Feature":
        reading = fields.get("reading", {})
        reading = Reading(**{**reading, "words": tuple(reading.get("words", ()))})
        return Feature(**{**fields, "levels": tuple(fields["levels"]), "reading": reading})

    def groups(self, start: int) -> list[ColumnGroup]:
        if self.kind == "categorical":
            width = len(self.levels) + self.has_other
            return [
                ColumnGroup("categorical", start, width)
                if width > 2
                else ColumnGroup("binary", start)
            ]
        value = ColumnGroup("binary" if self.kind == "binary" else "continuous", start)
        return [value, ColumnGroup("binary", start + 1)][: 1 + self.flags_missing]

    def summary(self) -> str:
        if self.kind == "categorical":
            return f"categorical, {len(self.levels) + self.has_other} levels"
        return self.kind + (", with missing values" if self.flags_missing else "")

    def mean_text(self, encoded: Floats) -> list[tuple[str, str]]:
        """From the means of its encoded columns: what each shows, in the feature's own terms."""
        if self.kind == "categorical":
            names = [level or "missing" for level in self.levels] + (
                ["other"] if self.has_other else []
            )
            shares = zip(names[-len(encoded) :], encoded, strict=True)
            return [(f"{self.name}: {name}", f"{share:.1%}") for name, share in shares]
        known = 1 - encoded[1] if self.flags_missing else 1
        mean = self.centre + self.scale * float(encoded[0] / known) if known else math.nan
        if self.kind == "date" and known:
            return [(self.name, str(np.datetime64(round(mean), "D")))]
        return [(self.name, f"{mean:,.0f}" if abs(mean) >= 1000 else f"{mean:.3g}")]

    def places(self, column: Column) -> Ints:
        """Each row's level, or one past the last."""
        found = np.array(places_among(self.levels, self.reading, column), dtype=np.int64)
        return found[column.distinct[1]]

    def values(self, column: Column) -> Floats:
        """Of a feature that is not categorical. NaN where missing."""
        if self.kind == "date":
            if self.own_calendar and not has_year_first(column):
                return column.dates(*fit_calendar(column, []), self.unit == UTC)
            return column.dates(self.day_first, self.last_year, self.unit == UTC)
        return column.numbers(IF_CATEGORIES, self.reading)

    def encode(self, column: Column) -> list[Floats]:
        if self.kind == "categorical":
            level, width = self.places(column), len(self.levels) + self.has_other
            return [(level == place).astype(np.float32) for place in range(width == 2, width)]
        values = self.values(column)
        return [self.scaled(values), np.isnan(values).astype(np.float32)][: 1 + self.flags_missing]

    def scaled(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = np.where(np.isnan(values), 0, (values - self.centre) / self.scale)
        if self.kind == "binary":
            return np.clip(scaled, 0, 1).astype(np.float32)
        return pulled_in(scaled, self.linear_range).astype(np.float32)

    def unscaled(self, encoded: Floats) -> Floats:
        """Back in the column's own units, but for the very farthest values."""
        return self.centre + self.scale * restored(encoded, self.linear_range)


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
        return [group for feature, span in self.spans() for group in feature.groups(span.start)]

    @property
    def width(self) -> int:
        return sum(group.width for group in self.groups)

    @property
    def linear_ranges(self) -> Floats:
        """Of each encoded column."""
        widths = [span.stop - span.start for _, span in self.spans()]
        return np.repeat([each.linear_range for each in self.features], np.array(widths, int))

    def spans(self) -> Iterator[tuple[Feature, slice]]:
        """Each feature's encoded columns."""
        start = 0
        for feature in self.features:
            end = start + sum(group.width for group in feature.groups(0))
            yield feature, slice(start, end)
            start = end

    def describe_means(self, *means: Floats) -> list[tuple[str, ...]]:
        """Rows of a label and then a text for each vector of encoded means."""
        return [
            (texts[0][0], *(text for _, text in texts))
            for feature, span in self.spans()
            for texts in zip(*(feature.mean_text(mean[span]) for mean in means), strict=True)
        ]

    def transform(self, batch: pa.Table, numbers: Ints, table: Columns) -> Floats:
        matrix = np.empty((self.width, len(batch)), dtype=np.float32)
        encoded = (f.encode(table.column(batch, numbers, f.name)) for f in self.features)
        for place, values in enumerate(column for columns in encoded for column in columns):
            matrix[place] = values
        return np.ascontiguousarray(matrix.T)

    def to_json(self) -> str:
        return json.dumps(asdict(self) | {"features": [each.stored() for each in self.features]})

    @staticmethod
    def from_json(text: str) -> "Encoding":
        stored = json.loads(text)
        features = map(Feature.from_stored, stored["features"])
        left_out = tuple((name, reason) for name, reason in stored["left_out"])
        return Encoding(tuple(features), left_out, tuple(stored["notes"]))
