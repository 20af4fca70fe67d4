"""Decide from a sample of rows what each column is, and fit its encoding."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pyarrow as pa

from raydesign.columns.dates import days_since_epoch
from raydesign.columns.encoding import LINEAR_RANGE, Encoding, Feature
from raydesign.columns.numbers import AmbiguousNumberError
from raydesign.columns.values import Column, Columns, fold, is_zero_padded
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats, Ints

MAX_ENCODED_COLUMNS = 1_000
MAX_LEVELS = 30
_MOSTLY = 0.9
_POINT_MASS = 0.75
_ID_NAME = re.compile(r"(?i:(^|[ _.-])(id|idnum|uuid|index|key)$|^id[ _.-]|idnum$)|[a-z]I[Dd]$")
_SENTINELS = (-99, -999, -9999, -99999, 999, 9999, 99999)


class _UnusableError(Exception):
    """The reason why a column is left out."""


def fit_encoding(
    sample: pa.Table,
    numbers: Ints,
    table: Columns,
    names: Sequence[str],
    *,
    chosen: bool = False,
    categorical: Collection[str] = (),
) -> Encoding:
    """`chosen` features were named by the user, so numbers are not dropped as ids."""
    as_labels = {table.resolve(name) for name in categorical}
    features, left_out, notes = [], [], list[str]()
    for name in names:
        column = table.column(sample, numbers, name)
        try:
            features.append(_fit_feature(column, chosen, column.name in as_labels, notes))
        except _UnusableError as reason:
            left_out.append((column.name, str(reason)))
        if len(features) > MAX_ENCODED_COLUMNS:
            break
    encoding = Encoding(tuple(features), tuple(left_out), tuple(notes))
    if not features:
        reasons = "".join(f" {name!r} {reason}." for name, reason in left_out[:10])
        raise RaydesignError(f"{table.name} has no usable feature.{reasons}")
    if encoding.width > MAX_ENCODED_COLUMNS:
        raise RaydesignError(
            f"The features of {table.name} encode to more than {MAX_ENCODED_COLUMNS:,} columns, "
            "which is the limit. Choose fewer with `features`."
        )
    return encoding


def _fit_feature(column: Column, chosen: bool, as_labels: bool, notes: list[str]) -> Feature:
    if column.is_nested or pa.types.is_binary(column.values.type):
        raise _UnusableError(f"holds values of type {column.values.type}")
    kind = "labels" if as_labels else _kind(column)
    if kind == "labels":
        return _fit_categorical(column, as_labels, notes)
    if kind == "dates":
        day_first = not column.is_date and _day_comes_first(column)
        feature = _fit_numeric(column.name, column.dates(day_first), notes)
        notes.append(f"{column.name!r} holds dates, which are used as a count of days.")
        return replace(feature, kind="date", day_first=day_first)
    values = column.numbers("If the column holds categories, name it in `categorical`.")
    if not chosen and _is_numeric_id(column.name, values):
        raise _UnusableError("looks like an id")
    return _fit_numeric(column.name, values, notes)


def _kind(column: Column) -> Literal["numbers", "dates", "labels"]:
    """Text that is mostly numbers counts as numbers, so that the odd one out is reported."""
    if column.is_date:
        return "dates"
    if not column.is_text:
        return "labels" if column.plain_numbers() is None else "numbers"
    texts, _ = column.distinct
    spelling = column.spelling
    known = [text for text in map(fold, texts[:2000]) if not spelling.is_missing(text)]
    if any(len(text) > 2 and is_zero_padded(text) for text in known):
        return "labels"

    def is_number(text: str) -> bool:
        try:
            return spelling.numbers.parse(text) is not None
        except AmbiguousNumberError:
            return True

    if sum(map(is_number, known)) >= _MOSTLY * len(known):
        return "numbers"
    dates = sum(
        any(days_since_epoch(t, first) is not None for first in (True, False)) for t in known
    )
    return "dates" if dates >= _MOSTLY * len(known) else "labels"


def _day_comes_first(column: Column) -> bool:
    texts = [fold(text) for text in column.distinct[0]]
    readings = [(days_since_epoch(text, True), days_since_epoch(text, False)) for text in texts]
    for day_first, month_first in readings:
        if (day_first is None) != (month_first is None):
            return month_first is None
    for text, (day_first, month_first) in zip(texts, readings, strict=True):
        if day_first != month_first:
            raise RaydesignError(
                f"{column.source}: in column {column.name!r}, dates such as {text} could have the "
                "day or the month first. Write them as 2024-01-31, or leave the column out."
            )
    return False


def _is_numeric_id(name: str, values: Floats) -> bool:
    whole = np.isfinite(values).all() and np.all(values == np.floor(values))
    if len(values) < 10 or not whole:
        return False
    distinct = len(np.unique(values))
    if _ID_NAME.search(name):
        return distinct > 0.5 * len(values)
    counting = np.all(np.diff(values) > 0) or np.ptp(values) < 2 * len(values)
    return bool(distinct == len(values) >= 50 and counting)


def _fit_numeric(name: str, values: Floats, notes: list[str]) -> Feature:
    finite = values[np.isfinite(values)]
    flags_missing = bool(np.isnan(values).any())
    distinct, counts = np.unique(finite, return_counts=True)
    if not len(distinct):
        raise _UnusableError("has no values")
    if len(distinct) == 1 and not flags_missing:
        raise _UnusableError("is constant")
    if np.isinf(values).any():
        notes.append(f"{name!r} has infinite values, which count as its most extreme ones.")
    if len(distinct) <= 2:
        return Feature(
            name, "binary", float(distinct[0]), float(np.ptp(distinct)) or 1.0, flags_missing
        )
    # Beside a point mass, the few other values are all that the feature has to say. Taken for
    # outliers, they would be squeezed together, and the grid could not tell them apart.
    mode, point_mass = distinct[counts.argmax()], counts.max() > _POINT_MASS * len(finite)
    varying = finite[finite != mode] if point_mass else finite
    low = min(mode, np.quantile(varying, 0.005, method="higher"))
    high = max(mode, np.quantile(varying, 0.995, method="lower"))
    body = np.clip(finite, max(low, -1e100), min(high, 1e100))
    centre, scale = float(body.mean()), float(body.std())
    linear_range = max(LINEAR_RANGE, point_mass * float(np.abs(body - centre).max()) / scale)
    for end, inner in ((distinct[0], distinct[1]), (distinct[-1], distinct[-2])):
        if end in _SENTINELS and abs(end - inner) > (distinct[-2] - distinct[1]) / 2:
            notes.append(f"{name!r} has the value {end:.0f}. If it means missing, give `missing`.")
    if np.abs(finite - centre).max() > 5 * linear_range * scale:
        notes.append(f"{name!r} has extreme outliers, which keep their order but are pulled in.")
    return Feature(name, "continuous", centre, scale, flags_missing, linear_range)


def _fit_categorical(column: Column, insisted: bool, notes: list[str]) -> Feature:
    labels, places = column.labels()
    counts: Counter[str | None] = Counter()
    for label, count in zip(labels, np.bincount(places).tolist(), strict=True):
        counts[label] += count
    if len(counts) == 1:
        raise _UnusableError("has no values" if None in counts else "is constant")
    if not insisted and len(counts) > max(10, 0.5 * (len(places) - counts[None])):
        raise _UnusableError("looks like an id or free text")
    commonest = sorted(counts, key=lambda label: (-counts[label], label or ""))[:MAX_LEVELS]
    has_other = len(counts) > MAX_LEVELS
    if has_other:
        notes.append(
            f"{column.name!r} has {len(counts):,} categories. The commonest {MAX_LEVELS} are kept "
            "apart, and the rest count as one."
        )
    levels = tuple(sorted(commonest, key=lambda label: label or ""))
    return Feature(column.name, "categorical", levels=levels, has_other=has_other)
