"""Units in their many spellings."""

import re
import unicodedata
from functools import lru_cache

SECONDS_IN = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_PREFIXES = {"n": 1e-9, "µ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "": 1.0, "h": 1e2, "k": 1e3, "K": 1e3, "M": 1e6}
_PREFIXES |= {"G": 1e9, "T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
# Only the multiples in use: all of them would make a unit of nearly any two letters.
_MULTIPLES = {
    "m": "n µ m c k",
    "g": "n µ m k",
    "s": "n µ m",
    "A": "n µ m k",
    "Ah": "m",
    "V": "n µ m k",
    "VA": "k M",
    "VAh": "k M",
    "W": "µ m k M G",
    "Wh": "k M G",
    "Hz": "k M G",
    "Pa": "h k M",
    "L": "m d",
    "S": "µ m d",
    "Ω": "m k M",
    "J": "k M",
    "N": "k",
    "T": "n µ m",
    "B": "k K M G T Ki Mi Gi Ti",
    "b": "k K M G Ki Mi Gi",
    "bit": "k M G",
    "bps": "k M G",
    "mol": "µ m",
    "Sv": "n µ m",
}
_SIZES = {
    prefix + base: (base, _PREFIXES[prefix]) for base, used in _MULTIPLES.items() for prefix in ("", *used.split())
}
_TOO_COMMON = ("S", "J", "T", "B", "b")  # by themselves these are names: south, a temperature, the second sensor

# These are found in any letter case.
_SPELLINGS = {
    "°C": "°c c degc degreec degreesc celsius celcius degreescelsius",
    "°F": "°f f degf degreef degreesf fahrenheit degreesfahrenheit",
    "K": "k °k degk kelvin",
    "%": "% %rh rh% %h %r.h. %rf percent pct",
    "°": "° deg degt degree degrees",
    "hPa": "mbar millibar millibars mb",
    "m": "meters metre metres",
    "ft": "feet",
    "inch": "inches",
    "m/s": "mps m_s ms-1 ms^-1",
    "m/s²": "m/s/s m_s2 ms-2 ms^-2",
    "km/h": "kph kmh km_h",
    "knots": "knot kts",
    "µg/m³": "ugm3 ug_m3 μgm-3 ugm-3",
    "mg/L": "mg_l",
    "W/m²": "w_m2 wm-2",
    "V": "volt volts",
    "mV": "millivolts",
    "A": "amps amperes",
    "W": "watts",
    "N": "newtons",
    "Ω": "ohm ohms",
    "kΩ": "kohm kohms",
    "lx": "lux",
    "s": "sec secs second seconds",
    "ms": "millis milliseconds",
    "µs": "us μs micros microseconds",
    "ns": "nanoseconds",
    "min": "minutes",
    "h": "hr hour hours",
    "d": "days",
}
_OTHERS = "Pa kPa bar psi inHg mmHg Torr mph nmi ppm ppb mA kW Wh kWh Hz rpm bpm cm mm km g kg mg lb L mL dB dBm dBA"
_OTHERS += " rad NTU FNU PSU cfs gpm lum req ops kVA kvar Mvar kvarh"
_CASELESS = {unit.casefold(): unit for unit in (*_SPELLINGS, *_OTHERS.split())} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
# What becomes of the degree sign on a keyboard, or in the wrong code page.
_DEGREE = re.compile("^(?:Â°|[o*?¡∞\u030a\ufffd])(?=[CF]$)")
_TERM = re.compile(r"(.*m|ft|s|sec)\^?([23])")
_POWERS = {"2": "²", "3": "³"}


@lru_cache(maxsize=4096)
def as_unit(text: str) -> str | None:
    """The usual spelling of a unit, or None if the text is not a known one."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace(" per ", "/")
    text = _DEGREE.sub("°", "".join(text.split()).strip("()[]"))
    if text in _TOO_COMMON or len(text) > 30:
        return None
    if unit := _simple(text):
        return unit
    terms = [_with_power(term) for term in text.split("/")]
    # N/S and A/B are labels, while m/s and B/s are units.
    return "/".join(terms) if all(terms) and not re.fullmatch("[A-Z](/[A-Z])+", text) else None


def unit_after_number(text: str) -> str | None:
    """After a number, a B can only be bytes."""
    return "B" if text.strip() == "B" else as_unit(text)


def factor(unit: str | None, other: str | None) -> float | None:
    """How many of the other make the one, if they differ only in their prefix, as GiB/s and MiB/s do."""
    (first, _, per), (second, _, other_per) = ((text or "").partition("/") for text in (unit, other))
    if first not in _SIZES or second not in _SIZES or per != other_per:
        return None
    (base, size), (other_base, other_size) = _SIZES[first], _SIZES[second]
    return size / other_size if base == other_base else None


def _simple(text: str) -> str | None:
    exact = re.sub("^[uμ]", "µ", text)
    if text in ("VAr", "VAR"):  # in small letters it is a variance
        return "var"
    return exact if exact in _SIZES else _CASELESS.get(text.casefold())


def _with_power(term: str) -> str:
    match = _TERM.fullmatch(term)
    return unit + _POWERS[match[2]] if match and (unit := _simple(match[1])) else _simple(term) or ""
