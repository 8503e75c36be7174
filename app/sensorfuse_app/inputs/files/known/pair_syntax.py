"""One line of named readings, such as `10:00:00 INFO north=20.1 south=20.6` or `Temperature: 20.1 °C`."""

import re
from typing import NamedTuple

from sensorfuse_app.inputs.files.numbers import is_number, unit_in
from sensorfuse_app.inputs.files.units import as_unit

UNNAMED = "column1"  # the key of a number that starts the line: a counter, or a time in some unit

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+|,\d{3}(?=[\s\]]))?)?(?: ?[AP]M\b)?(?:Z| UTC| ?[-+]\d\d:?\d\d\b)?"
_TIME = rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}(?:[T ,]{_CLOCK})?|{_CLOCK}|[12]\d{{9}}(?:\d{{3}}){{0,3}}(?:\.\d+)?)"
_STAMP = re.compile(rf"\s*\[?(?:({_TIME})|(\d+(?:\.\d+)?))\]?(?:\s*(?:->|[>|,;])|:?\s(?:-\s)?)")
_LEVEL = re.compile(r"\s*(?:([\w.]+) - )?\[?(?:DEBUG|INFO|NOTICE|WARN|WARNING|ERROR)\]?[\s:-]+(?=\w)")
_GAP = r"[\s,;|&>]*"
_KEY = re.compile(rf'{_GAP}\[?([^\W\d_][^:=,;|\t"]{{0,100}}?)(?!(?<=\d):\d\d:)(\s*[:=])')  # not into a time
_VALUE = {
    # Keyed by whether a comma may be a decimal mark. What is followed by a colon or an equals sign is the next key.
    comma: re.compile(rf'\s*(?:"([^"]*)"|({_TIME}|{number})(?![^\s,;|&])|([^\s,;|&:=]+)(?=[\s,;|&]|$)(?!\s*=))')
    for comma, number in ((False, r"(?:\w\w:){5}\w\w"), (True, r"(?:\w\w:){5}\w\w|[-+]?\d+,\d+[^\s,;|&:=]*"))
}
_NEXT_WORD = re.compile(r" ?([^\s,;|&:=]+)(?=[\s,;|&]|$)(?!\s*[:=])")
_SECOND_UNIT = re.compile(r"[ /(~]+([-+]?[\d.]+ ?[^\s\d,;|&:=)]+)\)?(?=[\s,;|&]|$)(?!\s*[:=])")
_WORDS_AND_KEY = re.compile(r"[^:=,;|\t]*[:=]")
_LONGEST = 20_000


class Pairs(NamedTuple):
    time: str
    values: dict[str, str]
    rest: str  # what is left over and has digits in it, so may be a reading without a name


def parse_pairs(text: str, decimal_comma: bool) -> Pairs:
    if (":" not in text and "=" not in text) or len(text) > _LONGEST:
        return Pairs("", {}, text)
    values: dict[str, str] = {}
    time, place, owner = "", 0, ""
    if stamp := _STAMP.match(text):
        time, place = stamp[1] or "", stamp.end()
        values |= {UNNAMED: stamp[2]} if stamp[2] else {}
    if level := _LEVEL.match(text, place):
        place, owner = level.end(), f"{level[1]} " if level[1] else ""
    opening = place
    while key := _KEY.match(text, place):
        name = " ".join(key[1].replace("]", " ").split())
        value = _VALUE[decimal_comma].match(text, key.end())
        cell = (value[1] or value[2] or value[3] or "") if value else ""
        if key.start() == opening:
            # In `hall: temp=20 rh=50` and `hall temp=20 rh=50`, all the readings are the hall's.
            if key[2].endswith(":") and not cell[:1].isdigit() and not is_number(cell) and _owns(text, key.end(), cell):
                owner, place = f"{owner}{name} ", key.end()
                continue
            if key[2] == "=" and " " in name and not name.endswith(")"):
                before, _, name = name.rpartition(" ")
                owner += f"{before} "
        if owner + name in values:
            break
        place = value.end() if value else key.end()
        if is_number(cell) and (word := _NEXT_WORD.match(text, place)) and as_unit(word[1]) and cell[-1].isdigit():
            cell, place = f"{cell} {word[1]}", word.end()
        values[owner + name] = cell
        # The DHT library's example prints `Temperature: 20.10°C 68.18°F`.
        second = _SECOND_UNIT.match(text, place)
        if second and (unit := unit_in([second[1]])) and unit != unit_in([cell]):
            values[f"{owner}{name} ({unit})"], place = second[1], second.end()
    rest = text[place:].strip(" \t,;|&")
    return Pairs(time, values, rest if any(map(str.isdigit, rest)) else "")


def _owns(text: str, place: int, cell: str) -> bool:
    """Whether a key has another key after it, rather than a value such as `nan`."""
    following = _WORDS_AND_KEY.match(text, place)
    return following is not None and (not cell or not following[0].partition(cell)[2][:-1].strip())
