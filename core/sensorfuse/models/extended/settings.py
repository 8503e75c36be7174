"""What the spec says of a sensor under any model of this filter."""

import math

from sensorfuse.engine import Column
from sensorfuse.errors import SpecError
from sensorfuse.models.equations.program import Instruction
from sensorfuse.models.extended.state import Known
from sensorfuse.per_channel import channel_entry, variances
from sensorfuse.records import blank, each
from sensorfuse.spec import Sensor, Spec

LEAVE_OUT = "leave it out"
_SLOW_SHARE = 0.004
PLAIN = Sensor()
NO_PROGRAM = blank(Instruction, 0)


def refuse(refused: dict[str, tuple[bool, str]], prefix: str) -> None:
    for field, (given, why) in refused.items():
        if given:
            raise SpecError(f"{prefix}{field}: {why}")


def check(spec: Spec) -> None:
    """Refuse what has no meaning in this filter."""
    kind, others = f"`{spec.model.kind}`", "this is for 'arma' and 'state_space' models; " + LEAVE_OUT
    refused = {
        "disturbance": (spec.disturbance is not None, others),
        "correlation": (spec.correlation is not None, others),
        "identifier": (spec.identifier != "likelihood", others),
        "filter": (spec.filter != "kalman", others),
        "fusion": (spec.fusion not in ("measurement", "centralized"), others),
        "outputs.input_noise": (spec.outputs.input_noise is not None, others),
        "outputs.smooth": (spec.outputs.smooth is not None, f"{kind} has no fixed lag; smooth the whole recording"),
        "outputs.local": (spec.outputs.local, "most sensors cannot follow the state alone; " + LEAVE_OUT),
    }
    refuse(refused, "")
    for name, channel in spec.channels.items():
        why = f"{kind} judges sensors by their noise; " + LEAVE_OUT
        refuse({"tolerance": (channel.tolerance is not None, why)}, f"channels.{name}.")
    for name, sensor in spec.sensors.items():
        lags = sensor.lag if isinstance(sensor.lag, list) else [sensor.lag]
        refused = {
            "observation": (sensor.observation is not None, f"under {kind}, say what it `measures` instead"),
            "reference": (sensor.reference, f'under {kind}, give the other sensors "offset": "learn" instead'),
            "effects": (sensor.effects is not None, f"{kind} takes no covariates; correct the readings before sending"),
            "lag": (any(lags), f"{kind} models no lag; send each reading with the time at which it was true"),
            "reports": (sensor.reports == "on_change", f"under {kind} silence says nothing; " + LEAVE_OUT),
        }
        refuse(refused, f"sensors.{name}.")


def set_known(known: Known, spec: Spec, column: Column, listed: list[str]) -> None:
    """`listed` are the channels that the sensor's lists refer to."""
    (name, channel), sensor, field = column, spec.sensors.get(column[0], PLAIN), f"sensors.{column[0]}"
    channel = listed[0] if len(listed) == 1 and not sensor.channels else channel
    known.low, known.high = -math.inf, math.inf
    known.floor, known.ceiling = sensor.range or (-math.inf, math.inf)
    known.noise = channel_entry(variances(sensor.noise, name, spec.model.kind), listed, channel, f"{field}.noise")
    offset = channel_entry(sensor.offset, listed, channel, f"{field}.offset")
    gain = channel_entry(sensor.gain, listed, channel, f"{field}.gain")
    known.offset, known.gain = 0.0 if math.isnan(offset) else offset, 1.0 if math.isnan(gain) else gain
    known.std_scale, known.excluded, known.timeout = sensor.std_scale or math.nan, sensor.exclude, sensor.timeout or 0
    known.scaled, known.slow_share = True, _SLOW_SHARE
    if known.noise < 0:
        raise SpecError(f"{field}.noise: a variance cannot be negative; give the standard deviation squared")
    if not 1e-50 < abs(known.gain) < 1e50:
        raise SpecError(f"{field}.gain: must be between 1e-50 and 1e50 in size; leave out a sensor that sees nothing")


def slow_names(spec: Spec, column: Column, variance: str, time: str) -> tuple[str, str]:
    """Of its slow error's parameters, given those that it would share. Without the guard, a given noise is all."""
    sensor = spec.sensors.get(column[0], PLAIN)
    if sensor.slow_error:
        return ("", "") if sensor.slow_error.std == 0 else (str(column), str(column))
    return ("", "") if spec.guard is False and sensor.noise is not None else (variance, time)


def scratch() -> Known:
    return each(Known, blank(Known, 1))[0]
