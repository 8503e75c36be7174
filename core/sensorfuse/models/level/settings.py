"""From a spec to the settings in the `auto` model's records."""

import math

import numpy as np

from sensorfuse.errors import SpecError
from sensorfuse.per_channel import channel_entry, variances
from sensorfuse.records import Record, blank, each
from sensorfuse.sensors.rhythm import LEARNED, ON_CHANGE, REGULAR
from sensorfuse.spec import DEFAULT_CHANNEL, Calibration, Channel, Sensor, SlowError, Spec

DEFAULT_MEMORY = 2000
ORDINARY, KNOWN_OFFSET, REFERENCE = range(3)  # who sets the level: those of the highest authority
_OTHER_KINDS = 'set "model": {"kind": "arma"} or "state_space", or leave it out'
_REPORTS = {None: LEARNED, "regular": REGULAR, "on_change": ON_CHANGE}


class Rules(Record):
    """What the spec says of a channel."""

    first: int  # its sensors are the records from `first` up to `end`
    end: int
    wrap: float  # 0 when it is no angle
    low: float
    high: float
    tolerance: float  # 0 when none is given
    max_rate: float  # likewise
    memory: float
    guard: bool


class Known(Record):
    """What the spec says of a sensor's readings of one channel."""

    owner: int  # its place among all sensors
    output: int  # its place among the weights
    reference: bool
    steady: bool  # it is one, and does not drift
    authority: int
    excluded: bool
    timeout: float  # 0 when none is given
    reports: int
    low: float
    high: float
    noise: float  # these seven are NaN when they are to be learned
    std_scale: float
    offset: float
    gain: float
    lag: float
    slow_variance: float
    slow_time: float
    scale: float  # reading = scale × value + zero: by the gain and offset above, or by a regression on the reference
    zero: float


def check(spec: Spec) -> None:
    """Refuse what has no meaning under `auto`."""
    needs_a_model = {
        "disturbance": spec.disturbance is not None,
        "correlation": spec.correlation is not None,
        "identifier": spec.identifier != "likelihood",
        "filter": spec.filter != "kalman",
        "fusion": spec.fusion not in ("measurement", "centralized"),
        "outputs.input_noise": spec.outputs.input_noise is not None,
    }
    for field, given in needs_a_model.items():
        if given:
            raise SpecError(f"{field}: this needs a model of fixed structure, which `auto` is not; {_OTHER_KINDS}")
    for name, sensor in spec.sensors.items():
        if sensor.observation is not None:
            raise SpecError(f"sensors.{name}.observation: `auto` has no state to observe; {_OTHER_KINDS}")
        for channel in declared_channels(spec, sensor) or [DEFAULT_CHANNEL]:
            set_known(each(Known, blank(Known, 1))[0], spec, (name, channel), (0, 0))
            for covariate in sensor.effects or ():
                given_effect(spec, (name, channel), covariate)


def declared_channels(spec: Spec, sensor: Sensor) -> list[str]:
    return sensor.channels or list(spec.channels)


def set_rules(rules: Rules, spec: Spec, name: str, sensors: tuple[int, int]) -> None:
    channel = spec.channels.get(name) or Channel()
    rules.first, rules.end = sensors
    rules.low, rules.high = channel.range or (-math.inf, math.inf)
    rules.wrap, rules.tolerance = channel.wrap or 0, channel.tolerance or 0
    rules.max_rate = channel.max_rate or 0
    rules.memory, rules.guard = spec.memory or DEFAULT_MEMORY, spec.guard is not False


def set_known(known: Known, spec: Spec, column: tuple[str, str], places: tuple[int, int]) -> None:
    name, channel = column
    sensor = spec.sensors.get(name) or Sensor()
    channels = declared_channels(spec, sensor)
    noise = channel_entry(variances(sensor.noise, name, "auto"), channels, channel, f"sensors.{name}.noise")
    offset = channel_entry(sensor.offset, channels, channel, f"sensors.{name}.offset")
    gain = channel_entry(sensor.gain, channels, channel, f"sensors.{name}.gain")
    if noise < 0:
        raise SpecError(f"sensors.{name}.noise: a variance cannot be negative; give the standard deviation squared")
    if not 1e-50 < abs(gain) < 1e50 and not math.isnan(gain):
        raise SpecError(
            f"sensors.{name}.gain: must be between 1e-50 and 1e50 in size; leave out a sensor that sees nothing"
        )
    if sensor.reference:
        if "learn" in (sensor.offset, sensor.gain):
            raise SpecError(f"sensors.{name}: a reference sets the scale, so its offset and gain cannot be learned")
        offset, gain = np.nan_to_num(offset), np.nan_to_num(gain, nan=1.0)
    if not math.isnan(offset) and sensor.gain is None:
        gain = 1.0
    known.owner, known.output = places
    known.reference, known.timeout, known.reports = sensor.reference, sensor.timeout or 0, _REPORTS[sensor.reports]
    known.excluded = sensor.exclude
    known.low, known.high = sensor.range or (-math.inf, math.inf)
    known.noise, known.offset, known.gain = noise, offset, gain
    known.lag = channel_entry(sensor.lag, channels, channel, f"sensors.{name}.lag")
    known.authority = REFERENCE if sensor.reference else ORDINARY if math.isnan(offset) else KNOWN_OFFSET
    known.std_scale = sensor.std_scale or math.nan
    slow = sensor.slow_error or SlowError()
    known.slow_variance = (0.0 if sensor.reference else math.nan) if slow.std is None else slow.std**2
    known.steady = sensor.reference and not known.slow_variance
    known.slow_time = slow.time_constant or math.nan
    set_unit(known, np.nan_to_num(gain, nan=1.0), np.nan_to_num(offset))


def set_unit(known: Known, scale: float, zero: float) -> None:
    known.scale, known.zero = scale, zero


def given_codes(spec: Spec, column: tuple[str, str]) -> list[float]:
    sensor, channel = spec.sensors.get(column[0]) or Sensor(), spec.channels.get(column[1]) or Channel()
    return [*(sensor.codes or ()), *(channel.codes or ())]


def given_effect(spec: Spec, column: tuple[str, str], covariate: str) -> float:
    """NaN if it is to be learned."""
    sensor = spec.sensors.get(column[0]) or Sensor()
    field = f"sensors.{column[0]}.effects.{covariate}"
    return channel_entry((sensor.effects or {}).get(covariate), declared_channels(spec, sensor), column[1], field)


def given_calibration(spec: Spec, channel: str) -> Calibration | None:
    return (spec.channels.get(channel) or Channel()).calibration


def reads_alike(one: Spec, other: Spec, column: tuple[str, str]) -> bool:
    """Whether two specs make the same values of a column's readings, so that what was learned of them holds."""
    meanings = []
    for spec in (one, other):
        known = each(Known, blank(Known, 1))[0]
        set_known(known, spec, column, (0, 0))
        wrap = (spec.channels.get(column[1]) or Channel()).wrap
        effects = (spec.sensors.get(column[0]) or Sensor()).effects
        meanings.append((known.zero, known.scale, wrap, str(known.noise), str(known.std_scale), effects))
    return meanings[0] == meanings[1]
