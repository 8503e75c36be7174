"""What a sensor's records say of it, taken together. Nothing here writes."""

import math

from sensorfuse.auto.settings import Rules
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.sensors import calibration, drift, repeats, rhythm


@inner
def is_member(sensor: Sensor) -> bool:
    """Whether it is past its first readings, and not excluded."""
    return sensor.calibration.ready and not sensor.known.excluded


@inner
def is_working(sensor: Sensor) -> bool:
    return is_member(sensor) and not (sensor.rhythm.silent or sensor.repeats.stuck)


@inner
def learns_noise(sensor: Sensor) -> bool:
    """Whether its last reading's variance is learned, and not given by the spec."""
    scale_is_given = sensor.noise.statements > 0 and not math.isnan(sensor.known.std_scale)
    return not scale_is_given and (sensor.intake.stated > 0 or math.isnan(sensor.known.noise))


@inner
def side_clipped(sensor: Sensor) -> int:
    """1 if its last reading, as sent, says only "at least"; −1 if "at most"; and otherwise 0."""
    last, known = sensor.repeats.last, sensor.known
    return (last >= known.high) - (last <= known.low) or repeats.side_clipped(sensor.repeats)


@inner
def is_fresh(rules: Rules, sensor: Sensor) -> bool:
    """Whether its last reading was a measurement, and no mere bound or repetition."""
    return not side_clipped(sensor) and not (rules.guard and repeats.is_frozen(sensor.repeats))


@inner
def is_expected(rules: Rules, sensor: Sensor, time: float) -> bool:
    """Whether it can be counted on for a fresh and believable reading if the signal moves."""
    sound = is_member(sensor) and not sensor.drift.drifting and is_fresh(rules, sensor)
    return sound and rhythm.is_expected(sensor.rhythm, time)


@inner
def scale(sensor: Sensor) -> float:
    """What a unit of the inner signal adds to its reading, as sent."""
    return sensor.known.scale * sensor.calibration.gain


@inner
def dead_band(sensor: Sensor) -> float:
    """On the inner signal's scale; 0 unless it reports on change."""
    noise = math.sqrt(sensor.noise.lately) * abs(sensor.known.scale)
    return rhythm.dead_band(sensor.rhythm, noise) / abs(scale(sensor)) if sensor.rhythm.on_change else 0.0


@inner
def slow_error(sensor: Sensor, centre: float) -> float:
    """On the inner signal's scale, counted from the `centre` of all sensors' slow errors."""
    return drift.error(sensor.drift) - centre


@inner
def calibrated(sensor: Sensor, centre: float) -> float:
    """Its latest reading on the inner signal's scale, but for its lag."""
    signal = calibration.signal_for(sensor.calibration, sensor.intake.value)
    return signal - sensor.drift.settled - slow_error(sensor, centre)
