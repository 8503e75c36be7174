"""What the name of a column says about it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from sensorfuse_app.inputs.files.units import SECONDS_IN, as_unit
from sensorfuse_app.inputs.files.zones import zone_in


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _index(groups: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, text in groups.items() for word in text.split()}


_QUANTITIES = _index(
    {
        "temperature": "temperature temp temperatur temperatura température thermometer thermocouple celsius "
        "fahrenheit",
        "humidity": "humidity hum humid rh feuchte luftfeuchte humidité humedad",
        "dew point": "dew dewpoint dp",
        "felt temperature": "chill windchill humidex feels apparent",
        "pressure": "pressure press baro barometer druck luftdruck",
        "speed": "speed spd velocity windspeed anemometer",
        "direction": "direction dir heading",
        "battery": "battery batt",
        "voltage": "voltage volt",
        "power": "power",
        "energy": "energy",
        "light": "illuminance lux",
        "signal strength": "rssi linkquality snr",
        "rain": "rain rainfall precipitation prcp",
        "latitude": "latitude lat",
        "longitude": "longitude lon lng",
        "altitude": "altitude alt",
        "roll": "roll",
        "pitch": "pitch",
        "yaw": "yaw",
    }
)
_POLLUTANT = re.compile(r"(?<![a-z])(co2|no2|so2|o3|pm[ _]?(?:10|2[._]?5|1|4(?=[._]0)))(?!\d)")
_STATISTICS = _index({"std": "std sd stdev stddev", "variance": "variance", "min": "min minimum", "max": "max maximum"})
_STATISTICS["last"] = "last"
# These are statistics only beside a quantity: `High Temp` is one, `low cost` is not.
_STATISTICS_OF_QUANTITY = _index({"max": "hi high", "min": "lo low", "count": "count"})
_AXES = _set("x y z")

_TIME_WORDS = _set(
    "time timestamp datetime date ts epoch unix unixtime utc elapsed uptime millis micros zeit uhrzeit zeitstempel "
    "datum fecha hora heure tijd"
)
_TIME_NAMES = _set("t ts tms seconds secs sec ms minutes hours days lastchanged lastupdated lastseen createdat when")
_TIME_QUALIFIERS = _set("stamp local in of day and s ms us ns min h sec seconds minutes hours days sample log receipt")
DATE_WORDS = _set("date datetime datum fecha")
CALENDAR_PARTS = (_set("year yyyy"), _set("month"), _set("day"), _set("hour"), _set("minute"), _set("second"))
COUNTERS = _set("step index idx row rownumber record recordno n no nr id seq sequence sample count counter unnamed0 i")
SENSOR_COLUMNS = _set(
    "sensor sensorid sensorname entity entityid device deviceid devicename source station stationid probe node nodeid "
    "instrument name id topic serial mac series location site room"
)
QUANTITY_COLUMNS = _set("channel quantity variable parameter metric field measurement")
UNIT_COLUMNS = _set("unit units unitofmeasurement")
VALUE_COLUMNS = _set("value state reading val wert messwert")
_IDENTIFIERS = _set("id uid sn serial imei")
_NUMBERED = _set("serial site station device logger sensor node")
_VERSIONS = _set("firmware fw version")
_COORDINATES = _set("lat latitude lon lng longitude easting northing")
_COORDINATE_QUALIFIERS = _set("gps site station deg degrees dd n e")
REMARK_COLUMNS = _set(
    "status flag flags quality note notes comment comments remark remarks event events level msg message"
)

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")
_BRACKETED = re.compile(r"(.*?)\s*[(\[（]([^()\[\]（）]*)[)\]）]", re.DOTALL)


def tidy(name: str) -> str:
    """The name as it is shown: the same whether an accent was saved with its letter or apart, as macOS does."""
    return unicodedata.normalize("NFC", name.strip().encode(errors="replace").decode())


def fold(name: str) -> str:
    """The form in which names are compared."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """`Spd80mN` has the words spd, 80, m and n."""
    return tuple(word.casefold() for word in _WORD.findall(unicodedata.normalize("NFKC", name)))


def squeezed(name: str) -> str:
    """`Entity ID` and `entity_id` are both `entityid`."""
    return "".join(words(name))


@lru_cache(maxsize=4096)
def quantity_of(name: str) -> str | None:
    """What a column measures, if its name says so."""
    found = {_QUANTITIES[word] for word in words(name) if word in _QUANTITIES}
    found |= {re.sub(r"[ _.]", "", match) for match in _POLLUTANT.findall(fold(name))}
    return " ".join(sorted(found)) or None


@lru_cache(maxsize=4096)
def statistic_of(name: str) -> str:
    """Empty for readings and their means. The standard deviation of a speed is no speed."""
    found = {_STATISTICS[word] for word in words(name) if word in _STATISTICS}
    for pair in pairwise(words(name)):
        if any(word in _QUANTITIES for word in pair):
            found |= {_STATISTICS_OF_QUANTITY[word] for word in pair if word in _STATISTICS_OF_QUANTITY}
    return " ".join(sorted(found))


@lru_cache(maxsize=4096)
def axis_of(name: str) -> str:
    """The x of `x`, `ax`, `accel_x` and `imu1.X`; empty if the name has no axis."""
    ends = (word[-1] for word in words(name) if len(word) <= 2 or word[:-1] in ("acc", "accel", "gyr", "gyro", "mag"))
    return "".join(end for end in ends if end in _AXES)


def is_grid(pairs: Sequence[tuple[str, str]]) -> bool:
    """Whether names such as `imu1.x` and `imu2.x` show sensors that share channels."""
    if not all(sensor and channel[:1].isalpha() for sensor, channel in pairs):
        return False
    quantities = {quantity_of(sensor) for sensor, _ in pairs} - {None}
    channels = Counter(channel for _, channel in pairs)
    return len(quantities) <= 1 and len(channels) > 1 and min(channels.values()) > 1


def is_identifier(name: str) -> bool:
    """Whether whole numbers under this name would tell which thing it is, rather than measure it."""
    *before, last = words(name) or ("",)
    numbered = last in ("number", "no", "nr", "num") and bool(_NUMBERED.intersection(before))
    return last in _IDENTIFIERS or numbered or squeezed(name) in ("location", "site", "station", "sn")


def is_version(name: str) -> bool:
    return bool(words(name)) and (words(name)[-1] in _VERSIONS or words(name)[-2:] == ("firmware", "ver"))


def is_coordinate(name: str) -> bool:
    """Whether the column tells where the logger is. `gps.lat` and `lat2` are some sensor's readings."""
    rest = set(words(name)) - _COORDINATE_QUALIFIERS
    return len(rest) == 1 and rest <= _COORDINATES and "." not in name


@lru_cache(maxsize=4096)
def is_time_name(name: str) -> bool:
    """Whether the name says that the column tells when, and so is not something like `response time`."""
    match = _BRACKETED.fullmatch(name)
    bare = match[1] if match else name
    if (zone := zone_in(bare)) and (rest := bare.replace(zone.text, " ")).strip(" ,_"):
        bare = rest
    if squeezed(bare) in _TIME_NAMES:
        return not match or as_unit(match[2]) in (None, *SECONDS_IN)  # T (°C) is a temperature
    return bool(_TIME_WORDS.intersection(words(bare))) and set(words(bare)) <= _TIME_WORDS | _TIME_QUALIFIERS


def time_unit(name: str) -> str | None:
    """The unit that the name of a time column states, as in `time (ms)`, `time_s` or `millis`."""
    unit = as_unit(words(name)[-1]) if words(name) else None
    return unit if unit in SECONDS_IN else None
