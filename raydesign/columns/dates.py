"""Dates as people and statistics packages write them."""

import datetime
import re
from collections.abc import Collection

FIXED_LAST_YEAR = 2068
"""The latest year that two digits stand for, by the POSIX rule."""
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = re.compile(r"(?<=\d)(t|:|,? )\d\d?:\d\d.*")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)[-, /]*(?P<name>[a-z]{{3,9}})[-, /]*{_YEAR}",
        r"(?P<name>[a-z]{3,9})[-, .]+(?P<day>\d\d?)[-, ]+(?P<year>\d{4})",
        r"(?P<year>\d{4})[-/ ]?(?P<name>[a-z]{3,9})[-/ ]?(?P<day>\d\d?)",
        r"(?P<name>[a-z]{3,9})[- ]?(?P<year>\d{4})",
        r"(?P<year>(19|20)\d\d)(m|-(?=\d\d))(?P<month>\d\d?)",
        r"(?P<year>(19|20)\d\d)[- ]?q(?P<quarter>[1-4])",
    )
]
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_LEAST_GAP_YEARS = 8
_YEARS_AHEAD = 10
PLACEHOLDERS = ("0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "9999-12-31")
"""What databases and spreadsheets write for "no date"."""


def parts_of(text: str) -> dict[str, str]:
    """By the names in `_FORMS`. Empty if the folded text has the shape of no date."""
    text = _TIME.sub("", text[:60])
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    return match.groupdict() if match else {}


def days_since_epoch(text: str, day_first: bool, last_year: int = FIXED_LAST_YEAR) -> float | None:
    """None if the folded text is no date. With points between its parts, the day comes first.
    A month or a quarter stands for its first day."""
    if not (parts := parts_of(text)):
        return None
    year, day = int(parts["year"]), int(parts.get("day", 1))
    if len(parts["year"]) == 2:
        year = last_year - (last_year - year) % 100
    if "mark" in parts:
        month, day = int(parts["first"]), int(parts["second"])
        if day_first or parts["mark"] == ".":
            month, day = day, month
    elif "name" in parts:
        month = _MONTHS.get(parts["name"], 0)
    else:
        month = int(parts["month"]) if "month" in parts else 3 * int(parts["quarter"]) - 2
    try:
        return float(datetime.date(year, month, day).toordinal() - _EPOCH)
    except ValueError:
        return None


def last_year_for(short_years: Collection[int]) -> int | None:
    """The end of the hundred years that keep these two-digit years together: the middle of the
    widest gap between them. None if no gap is clearly the widest."""
    years = sorted(set(short_years))
    following = [*years[1:], years[0] + 100]
    gaps = sorted((later - year, year) for year, later in zip(years, following, strict=True))
    widest, latest = gaps[-1]
    if widest < _LEAST_GAP_YEARS or (len(gaps) > 1 and widest < 1.5 * gaps[-2][0]):
        return None
    # The century changes how dates are shown, and not their order.
    horizon = datetime.date.today().year + _YEARS_AHEAD
    return horizon - (horizon - latest) % 100 + widest // 2
