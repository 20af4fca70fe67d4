"""Decide how a column writes its dates: which part comes first, the century and the zone."""

import numpy as np
import pyarrow.compute as pc

from raydesign.columns.codes import how_to_settle
from raydesign.columns.dates import (
    FIXED_LAST_YEAR,
    PLACEHOLDERS,
    days_since_epoch,
    last_year_for,
    parts_of,
)
from raydesign.columns.values import Column, fold
from raydesign.columns.zones import minutes_ahead, zone_of
from raydesign.core.errors import RaydesignError

_REMEDY = "Write them as 2024-01-31, or leave the column out with `features`."
_DAY = r"^\s*\d\d?\D"
_FAR_DAYS = 20 * 365


def fit_calendar(column: Column, notes: list[str]) -> tuple[bool, int]:
    """Whether the day comes first, and the latest year that two digits stand for."""
    texts = [] if has_year_first(column) else [fold(text) for text in column.distinct[0]]
    texts = [text for text in texts if not column.spelling.is_missing(text)]
    day_first, last_year = _day_comes_first(column, texts), _last_year(column, texts, notes)
    if codes := _placeholders(column, column.dates(day_first, last_year)):
        notes.append(f"{column.name!r} has the date {' and '.join(codes)}. {how_to_settle(codes)}")
    return day_first, last_year


def has_year_first(column: Column) -> bool:
    return not column.is_text or not pc.any(pc.match_substring_regex(column.values, _DAY)).as_py()


def zones_in(column: Column) -> dict[str, int | None]:
    """Each with its minutes ahead of UTC, or None if it is not known."""
    if column.is_date:
        zones = {(getattr(column.values.type, "tz", None) or "").lower()}
    else:
        zones = set(map(zone_of, column.known))
    return {zone.upper(): minutes_ahead(zone) for zone in sorted(zones) if zone}


def _doubt(column: Column, text: str, doubt: str) -> RaydesignError:
    return RaydesignError(
        f"{column.source}: in column {column.name!r}, dates such as {text} {doubt}. {_REMEDY}"
    )


def _day_comes_first(column: Column, texts: list[str]) -> bool:
    readings = [(days_since_epoch(text, True), days_since_epoch(text, False)) for text in texts]
    for day_first, month_first in readings:
        if (day_first is None) != (month_first is None):
            return month_first is None
    for text, (day_first, month_first) in zip(texts, readings, strict=True):
        if day_first != month_first:
            raise _doubt(column, text, "could have the day or the month first")
    return False


def _last_year(column: Column, texts: list[str], notes: list[str]) -> int:
    short = {t: parts for t in texts if len((parts := parts_of(t)).get("year", "")) == 2}
    if not short:
        return FIXED_LAST_YEAR
    example, years = next(iter(short)), {int(parts["year"]) for parts in short.values()}
    # In 24-01-31, the first part takes a few values and the last all the days of a month.
    firsts = {parts["first"] for parts in short.values() if "first" in parts}
    if years <= set(range(1, 32)) and len(years) > max(12, 2 * len(firsts)) and firsts:
        raise _doubt(column, example, "could have the year first or last")
    if (last_year := last_year_for(years)) is None:
        raise _doubt(column, example, "have two-digit years whose century is ambiguous")
    read = [last_year - (last_year - year) % 100 for year in years]
    notes.append(
        f"{column.name!r} has two-digit years, which are read as {min(read)} to {max(read)}."
    )
    return last_year


def _placeholders(column: Column, days: np.ndarray) -> list[str]:
    codes = {text: days_since_epoch(text, False) or 0 for text in PLACEHOLDERS}
    others = days[~np.isnan(days) & ~np.isin(days, list(codes.values()))]
    return [
        text
        for text, day in codes.items()
        if day in days
        and text not in column.spelling.stated_real
        and not np.any(np.abs(others - day) < _FAR_DAYS)
    ]
