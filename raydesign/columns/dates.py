"""Dates as people write them. The time of day is ignored."""

import datetime
import re

_TIME = re.compile(r"[t ]\d\d?:\d\d.*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def days_since_epoch(text: str, day_first: bool) -> float | None:
    """None if the folded text is no date. With points between its parts, the day comes first."""
    text = _TIME.sub("", text)
    if match := _YEAR_FIRST.fullmatch(text):
        return _days("-".join(match.groups()), "%Y-%m-%d")
    if match := _YEAR_LAST.fullmatch(text):
        first, separator, second, year = match.groups()
        order = "%d %m" if day_first or separator == "." else "%m %d"
        return _days(f"{first} {second} {year}", order + (" %Y" if len(year) == 4 else " %y"))
    if not text[-2:].isdigit():
        return None
    spaced = " ".join(re.split(r"[-, ]+", text))
    return next((d for form in _NAMED_MONTHS if (d := _days(spaced, form)) is not None), None)


def _days(text: str, form: str) -> float | None:
    try:
        return float(datetime.datetime.strptime(text, form).toordinal() - _EPOCH)
    except ValueError:
        return None
