"""Version 1 of the stored state, which another estimator wrote, as today's records.

This is the one file that writes records which it does not declare. The inner signal is put on the scale that was
reported, so each sensor's calibration is the one that `learned` showed.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from sensorfuse.arrays import Arrays
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.dynamics import Lane
from sensorfuse.auto.first_readings import CHANGES
from sensorfuse.auto.outputs import Own, Past
from sensorfuse.auto.signal import BASES, MODES
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.tuning import SHAPES, Shape
from sensorfuse.records import each
from sensorfuse.robust import TINY
from sensorfuse.sensors.calibration import GAIN_DOUBT

_OLD_BASES = (2, 4, 7)  # the lanes of the walk, the trend and the oscillation, which followed a fourth model
_OLD_FIRST_READINGS = 8
_OLD_STATES = (("ss", "sv", "sm"), ("sv", "vv", "vm"), ("sm", "vm", "mm"))
_LEAST_CHANCE = 1e-4
_STUCK_CONTRADICTIONS = 3  # were not counted then; with fewer, the next one would clear a stuck sensor


def is_version_1(arrays: Arrays) -> bool:
    return "models.parameters" in arrays


def from_version_1(arrays: Arrays, records: dict[str, Any]) -> None:
    """Fill the blank records of an engine with the same spec and inputs."""
    sensors = each(Sensor, records["sensors"])
    for place, channel in enumerate(each(Channel, records["channels"])):
        old = _entry(arrays, "channels", place)
        if not old.rows:
            continue
        _channel(channel, old)
        if old.running:
            _mixture(channel, each(Shape, records["shapes"][place]), each(Lane, records["lanes"][place]), arrays, place)
        own = range(channel.rules.first, channel.rules.end)
        for index in own:
            _sensor(sensors[index], _entry(arrays, "sensors", index), channel, old)
        members = [sensors[index] for index in own if sensors[index].calibration.ready]
        _settle(channel, members)
        if "pasts" in records:
            _pasts(each(Past, records["pasts"][place]), channel, arrays, place)
        if "own" in records and old.running:
            for index in own:
                lanes = each(Lane, records["own_lanes"][index])
                _own_filter(each(Own, records["own"])[index], lanes, old, arrays, index)


def _entry(arrays: Arrays, kind: str, index: Any) -> Any:
    """One old record, with its fields as attributes."""
    named = {name.partition(".")[2]: array[index] for name, array in arrays.items() if name.startswith(f"{kind}.")}
    return SimpleNamespace(**named)


def _channel(channel: Channel, old: Any) -> None:
    clock, signal, answer = channel.clock, channel.signal, channel.answer
    clock.rows, clock.heard_at, clock.pace, clock.tick = old.rows, old.heard_at, old.pace, old.pace
    clock.rounds, clock.sensors, clock.together = old.rounds, old.seen, old.together
    answer.known, answer.estimate = old.rounds > 0, old.signal + old.level
    answer.besides = old.level_doubt + old.slow_doubt
    answer.variance = old.variance + answer.besides
    channel.health.disagreeing = old.disagreeing
    if not old.running:
        return
    signal.running, signal.time, signal.unit, signal.rows = True, old.time, old.unit, old.rows
    signal.estimate = signal.last = channel.level.at = answer.estimate
    signal.variance, signal.mean, signal.spread = old.variance, old.mean + old.level, old.spread
    signal.stride, signal.speed = old.stride, old.speed
    reach = math.sqrt(3 * old.spread)  # of an even spread
    signal.low, signal.high = min(signal.mean - reach, signal.estimate), max(signal.mean + reach, signal.estimate)
    channel.level.slope = 1.0
    channel.jumps.rows = min(old.rows, channel.rules.memory)
    channel.jumps.count = old.jump_rate * channel.jumps.rows


def _mixture(channel: Channel, shapes: list[Shape], lanes: list[Lane], arrays: Arrays, place: int) -> None:
    level, probabilities = arrays["channels.level"][place], arrays["models.probability"][place]
    for kind, shape in enumerate(shapes):
        old = _entry(arrays, "models", (place, kind + 1))
        shape.parameters, shape.score, shape.information = old.parameters, old.score, old.information
        shape.age = old.age
    for mode in range(MODES):
        for offset in range(BASES[mode + 1] - BASES[mode]):
            old = _entry(arrays, "lanes", (place, _OLD_BASES[mode] + offset if mode < SHAPES else 0))
            _lane(lanes[BASES[mode] + offset], old, level)
    chances = _LEAST_CHANCE + np.concatenate(
        [probabilities[1:], np.full(MODES - SHAPES, probabilities[0] / (MODES - SHAPES))]
    )
    channel.signal.chances = channel.signal.shares = chances / chances.sum()


def _lane(lane: Lane, old: Any, level: float) -> None:
    lane.state = np.array([old.s + level, old.v, old.m + level])
    lane.covariance = np.array([[getattr(old, name) for name in row] for row in _OLD_STATES])


def _own_filter(own: Own, lanes: list[Lane], old_channel: Any, arrays: Arrays, index: int) -> None:
    """A sensor's own filter goes on from where it was, unless it had yet to start."""
    if not (arrays["sensors.ready"][index] and arrays["local.ss"][index].all()):
        return
    own.started, own.time = True, old_channel.time
    for mode, lane in enumerate(lanes):
        _lane(lane, _entry(arrays, "local", (index, mode + 1 if mode < SHAPES else 0)), old_channel.level)


def _sensor(sensor: Sensor, old: Any, channel: Channel, old_channel: Any) -> None:
    if not old.count:
        return
    _habits(sensor, old)
    scale, known_offset = sensor.known.scale, sensor.known.zero

    def as_value(old_value: Any) -> Any:
        return (old.pivot + (old_value - old.pivot) / old.slope - known_offset) / scale

    sensor.intake.value = as_value(old.value)
    estimate, gain = channel.answer.estimate, 1 / (old.slope * scale)
    if not (old.ready and old_channel.running):
        _first_readings(sensor, as_value(old.first_readings), int(old.offset_age), sensor.intake.value - estimate)
        return
    offset = as_value(old_channel.signal + old.anchor - old.anchor_moved) - estimate
    if old.pairs and not old.drifting and not old.anchor_moved:
        offset = (old.mean_raw + (estimate - old.mean_reference) / old.slope - known_offset) / scale - estimate
    if sensor.known.reference:
        offset = 0.0
    age = max(min(old.anchor_age, old.count), 1.0)
    white, slow = old.noise * gain**2, (old.misfit if old.pairs else old.wander) * gain**2
    fitted = sensor.calibration
    fitted.ready, fitted.pivot, fitted.offset, fitted.gain, fitted.age = True, estimate, offset, gain, age
    fitted.misfit, fitted.scatter = 1.0, old.noise
    doubt = (white + slow) / min(age, channel.rules.memory)
    fixed_gain = channel.rules.wrap or not (math.isnan(sensor.known.gain) or not math.isnan(sensor.known.offset))
    gain_doubt = 0.0 if fixed_gain else min(doubt / (old_channel.spread + TINY), GAIN_DOUBT**2)
    fitted.covariance = np.diag([doubt, gain_doubt, 0.0])
    _noise(sensor, white, old.usual_noise * gain**2, max(old.noise_age, 1.0))
    drift = sensor.drift
    drift.readings, drift.presence, drift.settled, drift.drifting = age, old.presence, old.anchor_moved, old.drifting
    drift.wander = old_channel.level_doubt if sensor.known.reference else old.wander * gain**2
    drift.shift = drift.held = old.offset - old.anchor if old.drifting else 0.0
    drift.holding = old.steady
    sensor.share.past = old.past_share
    sensor.first.compared = sensor.first.confirmed = sensor.first.changes = CHANGES


def _habits(sensor: Sensor, old: Any) -> None:
    rhythm, repeats, faults = sensor.rhythm, sensor.repeats, sensor.faults
    rhythm.readings, rhythm.heard_at, rhythm.heard_row = old.count, old.heard_at, old.heard_row
    rhythm.interval = rhythm.brisk = rhythm.longest = old.interval
    rhythm.silent = old.silent
    repeats.seen, repeats.last, repeats.lowest, repeats.highest = True, old.raw, old.raw, old.raw
    repeats.run, repeats.changes, repeats.change, repeats.changed_at = (
        old.repeats,
        old.changes,
        old.last_move,
        old.changed_at,
    )
    repeats.habit, repeats.step, repeats.sightings, repeats.stuck = old.repeat_rate, old.step, old.step_count, old.stuck
    repeats.contradictions = _STUCK_CONTRADICTIONS if old.stuck else 0
    faults.readings = old.count
    faults.spikes, faults.trouble = old.spike_rate * faults.readings, old.trouble
    faults.code, faults.has_code, faults.outlying, faults.noisy = old.code, old.has_code, old.outlying, old.noisy


def _first_readings(sensor: Sensor, values: Any, count: int, offset: float) -> None:
    first = sensor.first
    changes = np.diff(np.roll(values, -count)[-min(count, _OLD_FIRST_READINGS) :]) if count else np.zeros(0)
    squares = changes[changes != 0][-CHANGES:] ** 2
    first.squares[: len(squares)], first.changes = squares, len(squares)
    first.offsets[0], first.compared, first.confirmed = offset, 1, 1


def _noise(sensor: Sensor, variance: float, usual: float, age: float) -> None:
    noise = sensor.noise
    noise.unit, noise.roughness = 1.0, variance
    noise.low = noise.high = math.sqrt(variance + TINY)
    noise.usual_low = noise.usual_high = math.sqrt(usual + TINY)
    noise.lately, noise.age, noise.seen_low, noise.seen_high = variance + TINY, age, age, age
    noise.covariance = (np.ones((2, 2)) + np.eye(2)) * min(6 / age, 1.0)
    # Or else the first few changes could, by chance, overrule all that was learned.
    sensor.discord.changes, sensor.discord.square, sensor.discord.claimed = int(age), variance, variance


def _settle(channel: Channel, members: list[Sensor]) -> None:
    """Those who vote on the level may differ from those who set it, and it then glides to their middle."""
    if not members:
        return
    total = sum(sensor.share.past for sensor in members)
    for sensor in members:
        sensor.share.past = sensor.share.past / total if total else 1 / len(members)
    channel.signal.noise = 1 / sum(sensor.calibration.gain**2 / sensor.noise.lately for sensor in members)
    channel.level.rank = max(sensor.known.authority for sensor in members)


def _pasts(pasts: list[Past], channel: Channel, arrays: Arrays, place: int) -> None:
    """The rows that are still being smoothed stay as far as they had come."""
    likeliest = int(arrays["models.probability"][place].argmax())
    for age, past in enumerate(pasts):
        old = _entry(arrays, "lags", (place, age, likeliest))
        past.known, past.time, past.estimate, past.variance = old.known, channel.signal.time, old.s + old.level, old.ss
        past.besides, past.covariances = channel.answer.besides, np.array([old.with_s, old.with_v, old.with_m])
