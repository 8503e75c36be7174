"""The time zone that a header states."""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

# BST, CST, AST and IST each stand for several zones.
ZONE_HOURS = {"utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9}
ZONE_HOURS |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9}
ZONE_HOURS |= {"hst": -10, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_SEASONS = {
    "edt est": "America/New_York",
    "cdt cst": "America/Chicago",
    "mdt mst": "America/Denver",
    "pdt pst": "America/Los_Angeles",
    "bst gmt": "Europe/London",
    "cest cet": "Europe/Berlin",
}

_PLACE = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][\w+-]+){1,2}")
_PAIR = re.compile(r"\b([A-Z]{3,4}) ?/ ?([A-Z]{3,4})\b")
_OFFSET = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)[ _]?|(?<=[(\[])|(?<=, ))([-+−–]) ?(\d\d?)(?::?([0-5]\d)|(\.\d+))?(?!\d)", re.IGNORECASE
)
_UNSIGNED = re.compile(r"(?:utc|gmt)[ ._]+(?!00?\b|00[._:]?00)\d\d?(?:[.:_]?\d\d)?(?!\d)", re.IGNORECASE)
_SHORT = re.compile(rf"(?i:(?<![a-z])(?:{'|'.join(ZONE_HOURS)})(?![a-z]))|UTC|GMT")
_UNKNOWN = re.compile(r"(?<![A-Za-z])(?!LAST|HOST|POST|TEST)(?:[A-Z]{1,2}[SD]T|WET|MSK|[ECMP]T)(?![A-Za-z])")
# A line that is about the zone, not one that happens to hold a time with its zone. Windows starts with the offset.
_TITLE = re.compile(r"^[\s#]*(?:(?=\((?:UTC|GMT))|time ?zone\b)(.*)", re.IGNORECASE | re.MULTILINE)


class Zone(NamedTuple):
    text: str  # as the file has it
    info: tzinfo | None  # None if the text does not tell which zone it means
    exact: bool = True  # people write CET or EST all year round, but not GMT-05:00


UNIVERSAL = Zone("UTC", UTC)


def zone_in(name: str) -> Zone | None:
    """The zone in the name of a time column, such as `Date Time, GMT-05:00`."""
    for match in _PLACE.finditer(name):
        with suppress(KeyError, ValueError, OSError):
            return Zone(match[0], ZoneInfo(match[0]))
    if (pair := _PAIR.search(name)) and (place := _SEASONS.get(" ".join(sorted(pair.groups())).lower())):
        return Zone(pair[0], ZoneInfo(place))
    if offset := _OFFSET.search(name):
        sign, hours, minutes, fraction = offset.groups("")
        size = timedelta(hours=float(hours + fraction), minutes=int(minutes or 0))
        return Zone(offset[0], timezone(size if sign == "+" else -size) if size <= timedelta(hours=14) else None)
    if unsigned := _UNSIGNED.search(name):  # as R and others leave GMT-05:00, when they tidy names
        return Zone(unsigned[0], None, exact=False)
    if short := _SHORT.search(name):
        east = ZONE_HOURS[short[0].lower()]
        return Zone(short[0], timezone(timedelta(hours=east)), exact=not east)
    unknown = _UNKNOWN.search(name)
    return Zone(unknown[0], None, exact=False) if unknown else None


def zone_in_titles(titles: str) -> Zone | None:
    """A title line names the zone of the place, whose clocks may have been on summer time."""
    zone = next(filter(None, map(zone_in, _TITLE.findall(titles))), None)
    return zone._replace(exact=False) if zone else None
