"""From the unit that a sender states to the unit of the channel: between °C, °F and K, and between SI prefixes."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from sensorfuse_app.inputs.files.units import as_unit

_PREFIXES = {"p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "c": -2, "d": -1, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12}
_BASES = "m|g|s|A|Ah|V|VA|VAh|var|varh|W|Wh|Hz|Pa|bar|L|l|S|Ω|J|N|T|B|bit|mol|Sv|Bq|lx"
_TERM = re.compile(rf"({'|'.join(_PREFIXES)})??({_BASES})\^?([23]?)")
_SAME = {"bar": ("Pa", 5), "l": ("L", 0)}  # with the power of ten between them
_DIGITS = 12  # so that 68.36 °F is 20.2 °C, and a value that is sent again is the same again


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def of_reading(self, value: float) -> float:
        if self == (1, 0):
            return value
        converted = value * self.scale + self.offset
        return round(converted, _DIGITS - 3) if self.offset else float(f"{converted:.{_DIGITS}g}")


_TO_KELVINS = {"K": Conversion(), "°C": Conversion(1, 273.15), "°F": Conversion(5 / 9, 459.67 * 5 / 9)}


@lru_cache(maxsize=1024)
def conversion(unit: str, target: str) -> Conversion | None:
    """None if the two are not known to measure the same."""
    usual, usual_target = (as_unit(text) or text.strip() for text in (unit, target))
    (bases, power), (target_bases, target_power) = (
        (_sized(unit) or _sized(usual) or ((usual,), 0)),
        (_sized(target) or _sized(usual_target) or ((usual_target,), 0)),
    )
    if bases == target_bases:
        return Conversion(10.0 ** (power - target_power))
    if usual in _TO_KELVINS and usual_target in _TO_KELVINS:
        source, goal = _TO_KELVINS[usual], _TO_KELVINS[usual_target]
        return Conversion(source.scale / goal.scale, (source.offset - goal.offset) / goal.scale)
    return Conversion() if usual == usual_target else None


def _sized(unit: str) -> tuple[tuple[str, ...], int] | None:
    """`mg/m³` is g over m³, times ten to the -3. Letter case counts: a megawatt is no milliwatt."""
    bases, size = [], 0
    for place, term in enumerate(unicodedata.normalize("NFKC", "".join(unit.split())).split("/")):
        if term in ("min", "h", "d"):
            bases.append(term)
        elif match := _TERM.fullmatch(term):
            base, shift = _SAME.get(match[2], (match[2], 0))
            bases.append(base + match[3])
            size += (_PREFIXES.get(match[1], 0) + shift) * int(match[3] or 1) * (-1 if place else 1)
        else:
            return None
    return tuple(bases), size
