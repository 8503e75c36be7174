"""What a header says of each column: its name, and its unit however that is written."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from sensorfuse_app.inputs.files.names import is_time_name, quantity_of, words
from sensorfuse_app.inputs.files.units import SECONDS_IN, as_unit

_BRACKETS = re.compile(r"\s*[(\[（]([^()\[\]（）]*)[)\]）]")
_BEFORE_UNIT = re.compile(r"(?<=\S)(?:\s+(?:in|-)\s+|[ _/,]+|(?=[°%℃℉]))")
_LENGTHS = frozenset({"depth", "height", "level", "distance", "length", "rain", "rainfall", "precipitation", "snow"})
_LETTERS = {"temperature": "cfk", "dew point": "cfk", "voltage": "v", "battery": "v", "power": "w"}
_ALSO_WORDS = ("bar", "deg", "min", "req", "ops", "lum", "rad")


class Label(NamedTuple):
    name: str  # empty where the file gives none
    unit: str | None = None
    optional: bool = False  # fused only when asked for
    # Only a known format can tell these.
    quantity: str = ""  # columns that both have one are alike just if it is the same
    alias: str = ""  # a second name to ask for the column by


def labels_of(names: Sequence[str], units: Sequence[str] = ()) -> list[Label]:
    """`units` is the row below the names, if there is one."""
    spelled = set(map(words, names))
    labels = []
    for name, cell in zip(names, [*units, *[""] * len(names)], strict=False):
        own = None if _is_lettered(name, spelled) else split_unit(name)[1] or _unit_among_words(name)
        labels.append(Label(name, as_unit(cell) or own))
    return labels


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str | None]:
    """`O3 (ppb)`, `O3, ppb` and `O3_ppb` are all O3 in ppb."""
    brackets = list(_BRACKETS.finditer(name))
    for match in reversed(brackets):
        rest = (name[: match.start()] + name[match.end() :]).strip()
        if rest and (unit := _unit_of(rest, match[1])):
            return rest, unit
    end = brackets[-1].start() if brackets and brackets[-1].end() == len(name) else len(name)
    for match in _BEFORE_UNIT.finditer(name, max(0, end - 40), end):
        rest, text = name[: match.start()], name[match.end() : end]
        lone_letter = len(text) == 1 and text.isalpha() and match[0] not in (", ", " / ", " in ")
        if not lone_letter and (unit := _unit_of(rest, text)):
            return rest + name[end:], unit
    return name, None


def _unit_of(rest: str, text: str) -> str | None:
    """`Temp min` is a minimum, and `Temp (in)` is indoors."""
    if text.strip() == "in":
        return "inch" if _LENGTHS.intersection(words(rest)) else None
    unit = as_unit(text)
    return None if unit == "min" and not is_time_name(rest) else unit


def _unit_among_words(name: str) -> str | None:
    """As in `pressure_hPa_2`, `Celsius` or `TempF_Avg`. A lone letter counts only if it fits the quantity."""
    for token in re.split(r"[ _,]+", name):
        unit = as_unit(token) if len(token) > 2 or "°" in token else None
        if unit and unit not in SECONDS_IN and token.lower() not in _ALSO_WORDS:
            return unit
    spelled = words(name)
    letters = "m" if _LENGTHS.intersection(spelled) else _LETTERS.get(quantity_of(name) or "", "")
    for before, word in pairwise(spelled):
        if len(word) == 1 and word in letters and (before.isalpha() or word != "m"):  # level_2m is at 2 m
            return as_unit(word)
    return None


def _is_lettered(name: str, spelled: set[tuple[str, ...]]) -> bool:
    """Whether the name is one of a run, as `temp_c` is after `temp_b`."""
    own = words(name)
    return any(
        (*own[:place], chr(ord(word) + step), *own[place + 1 :]) in spelled
        for place, word in enumerate(own)
        if place and len(word) == 1 and "a" <= word <= "k"
        for step in ((1,) if word == "a" else (-1,))
    )
