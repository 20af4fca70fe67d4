"""The time zone that follows a time of day, and the day in UTC that this makes it."""

import datetime
import functools
import re
import zoneinfo

_CLOCK = re.compile(
    r"(?<=\d)(?:t|:|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?\b)?(?P<zone>.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[+\-−])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d)")
# CST, IST and BST each name several zones.
_NAMES = {
    0: "z utc gmt ut wet",
    1: "west cet",
    2: "cest eet",
    3: "eest msk",
    8: "sgt hkt",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    -4: "edt",
    -5: "est cdt",
    -6: "mdt",
    -7: "mst pdt",
    -8: "pst",
}
_HOURS = {name: hours for hours, names in _NAMES.items() for name in names.split()}
_DAY = 24 * 60


def zone_of(text: str) -> str:
    """As a folded text has it. Empty if it has none."""
    return clock["zone"].strip(" .") if (clock := _CLOCK.search(text)) else ""


@functools.cache
def _zones_by_name() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


@functools.lru_cache(100_000)
def minutes_ahead(zone: str, day: float = 0, hour: int = 0) -> int | None:
    """Of UTC, at that hour of that day since 1970. None if the zone is not known."""
    if offset := _OFFSET.match(zone):
        minutes = 60 * int(offset["hours"]) + int(offset["minutes"] or 0)
        return minutes if offset["sign"] == "+" else -minutes
    if (name := zone.strip("[]()")) in _HOURS:
        return 60 * _HOURS[name]
    if "/" not in name or name not in _zones_by_name():
        return None
    local = datetime.datetime(1970, 1, 1) + datetime.timedelta(day, hours=min(hour, 23))
    ahead = zoneinfo.ZoneInfo(_zones_by_name()[name]).utcoffset(local)
    return None if ahead is None else ahead // datetime.timedelta(minutes=1)


def day_in_utc(text: str, day: float) -> float:
    """`day` is the one that the folded text names. It stands if there is no known zone."""
    if not (clock := _CLOCK.search(text)) or not (zone := clock["zone"].strip(" .")):
        return day
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if (ahead := minutes_ahead(zone, day, hour)) is None:
        return day
    return day + (60 * hour + int(clock["minute"]) - ahead) // _DAY
