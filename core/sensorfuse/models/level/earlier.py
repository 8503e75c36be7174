"""What the estimators of snapshot formats 1 and 2 knew, in terms that they and today's filter share.

All is on the scale that was reported, so each sensor's calibration is the one that `learned` showed.
"""

import math
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from sensorfuse.arrays import Arrays
from sensorfuse.models.level.settings import Known
from sensorfuse.status import DRIFTING, NOISY, OK, OUTLYING, SILENT, STUCK

_LANES_1, _LANES_2 = (0, 2, 4, 7), (0, 2, 5, *range(10, 17))  # where each mode's filter was
_SHAPES = 3  # a walk, a trend and an oscillation


@dataclass
class Signal:
    channel: dict[str, Any]  # fields of `Channel`
    running: bool = False
    mean: float = 0.0
    spread: float = 0.0
    extremes: tuple[float, float] = (0.0, 0.0)
    slope: float = 0.0
    slope_variance: float = 0.0
    walk: float = 0.0  # these four are by the unit of time
    push: float = 0.0
    damping: float = 0.0
    stiffness: float = 0.0
    jump_rate: float = 0.0
    pasts: list[tuple[bool, float, float, float]] = field(default_factory=list)


@dataclass
class Source:
    rhythm: dict[str, Any]  # fields of `Rhythm`, and of `Values`
    values: dict[str, Any]
    value: float
    status: int
    ready: bool = False
    offset: float = 0.0  # at the estimate
    gain: float = 1.0
    lag: float = 0.0
    behind: float = 0.0
    shift: float = 0.0  # while it is drifting
    settled: float = 0.0
    white: tuple[float, float] = (0.0, 0.0)  # at the ends of the range
    noise: float = 0.0
    usual_noise: float = 0.0
    slow: float = 0.0
    stated: float = 0.0
    age: float = 1.0
    weight: float = 0.0
    own: tuple[float, float, float] | None = None  # its own filter's level, slope and variance


def _entry(arrays: Arrays, kind: str, index: Any) -> Any:
    """One old record, with its fields as attributes."""
    return SimpleNamespace(**_fields(arrays, kind, index))


def _fields(arrays: Arrays, kind: str, index: Any) -> dict[str, Any]:
    return {name[len(kind) + 1 :]: array[index] for name, array in arrays.items() if name.startswith(f"{kind}.")}


def _status(silent: bool, stuck: bool, drifting: bool, noisy: bool, outlying: bool) -> int:
    ranked = (silent, SILENT), (stuck, STUCK), (drifting, DRIFTING), (noisy, NOISY), (outlying, OUTLYING)
    return next((status for holds, status in ranked if holds), OK)


def _set_shape(signal: Signal, kind: int, logs: Any, unit: float) -> None:
    walk, push, damping, frequency = np.exp(logs) * (np.arange(4) < (1, 2, 4)[kind])
    signal.walk, signal.push = walk / unit, push / unit**3
    signal.damping, signal.stiffness = 2 * damping / unit, (frequency**2 + damping**2) / unit**2


def signal_1(arrays: Arrays, place: int) -> Signal:
    old = _entry(arrays, "channels", place)
    besides, estimate = old.level_doubt + old.slow_doubt, old.signal + old.level
    clock = {"rows": old.rows, "heard_at": old.heard_at, "pace": old.pace, "tick": old.pace, "rounds": old.rounds}
    answer = {"known": old.rounds > 0, "estimate": estimate, "error": old.variance + besides, "besides": besides}
    signal = Signal(clock | answer | {"heard": old.seen, "disagreeing": old.disagreeing, "time": old.time}, old.running)
    if old.running:
        chances, reach = arrays["models.probability"][place], math.sqrt(3 * old.spread)  # of an even spread
        kind = int(chances[1:].argmax())
        _set_shape(signal, kind, arrays["models.parameters"][place, kind + 1], old.unit)
        lane = _entry(arrays, "lanes", (place, _LANES_1[kind + 1]))
        signal.slope, signal.slope_variance = lane.v / old.unit, lane.vv / old.unit**2
        signal.mean, signal.spread, signal.jump_rate = old.mean + old.level, old.spread, old.jump_rate
        signal.extremes = min(signal.mean - reach, estimate), max(signal.mean + reach, estimate)
        for age in range(arrays["lags.s"].shape[1] if "lags.s" in arrays else 0):
            past = _entry(arrays, "lags", (place, age, int(chances.argmax())))
            signal.pasts.append((past.known, past.s + old.level, past.ss, besides))
    return signal


def source_1(arrays: Arrays, place: int, index: int, known: Known) -> Source | None:
    old, channel = _entry(arrays, "sensors", index), _entry(arrays, "channels", place)
    if not old.count:
        return None

    def as_value(old_value: float) -> float:
        return float((old.pivot + (old_value - old.pivot) / old.slope - known.zero) / known.scale)

    rhythm = {"readings": old.count, "heard_at": old.heard_at, "heard_row": old.heard_row, "silent": old.silent}
    rhythm |= dict.fromkeys(("interval", "brisk", "longest"), old.interval)
    values = dict.fromkeys(("last", "lowest", "highest"), old.raw) | {"run": old.repeats, "changes": old.changes}
    values |= {"change": old.last_move, "step": old.step, "sightings": old.step_count, "usual_run": old.repeat_rate}
    status = _status(old.silent, old.stuck, old.drifting, old.noisy, old.outlying)
    source = Source(rhythm, values, as_value(old.value), status, old.ready and channel.running)
    if not source.ready:
        return source
    estimate, gain = channel.signal + channel.level, 1 / (old.slope * known.scale)
    offset = as_value(channel.signal + old.anchor - old.anchor_moved) - estimate
    if old.pairs and not old.drifting and not old.anchor_moved:
        offset = (old.mean_raw + (estimate - old.mean_reference) / old.slope - known.zero) / known.scale - estimate
    source.offset, source.gain = 0.0 if known.reference else offset + old.anchor_moved, gain
    source.settled, source.shift = old.anchor_moved, (old.offset - old.anchor) * old.drifting
    source.noise, source.usual_noise, source.slow = (it * gain**2 for it in (old.noise, old.usual_noise, old.wander))
    source.white, source.age, source.weight = (
        (source.noise, source.noise),
        min(old.anchor_age, old.count),
        old.past_share,
    )
    if "local.ss" in arrays and arrays["local.ss"][index].all():
        own = _entry(arrays, "local", (index, int(arrays["models.probability"][place].argmax())))
        source.own = own.s + channel.level, own.v / channel.unit, own.ss
    return source


def _reported_2(level: Any, inner: float) -> float:
    return float(level.at + level.offset + level.slope * (inner - level.at))


def signal_2(arrays: Arrays, place: int) -> Signal:
    clock, answer, level, old, jumps = (
        _entry(arrays, f"channels.{name}", place) for name in ("clock", "answer", "level", "signal", "jumps")
    )
    channel = {name: getattr(clock, name) for name in ("rows", "heard_at", "pace", "rounds")}
    channel |= {
        "tick": clock.tick or clock.pace,
        "heard": clock.sensors,
        "time": old.time,
        "by_median": level.by_median,
    }
    channel |= {"known": answer.known, "estimate": answer.estimate, "error": answer.variance, "besides": answer.besides}
    signal = Signal(channel | {"disagreeing": arrays["channels.health.disagreeing"][place]}, old.running)
    if old.running:
        kind = int(old.shares[:_SHAPES].argmax())
        _set_shape(signal, kind, arrays["shapes.parameters"][place, kind], old.unit)
        signal.walk, signal.push = signal.walk * level.slope**2, signal.push * level.slope**2
        lane, speed = _entry(arrays, "lanes", (place, _LANES_2[kind])), level.slope / old.unit
        signal.slope, signal.slope_variance = lane.state[1] * speed, lane.covariance[1, 1] * speed**2
        signal.mean, signal.spread = _reported_2(level, old.mean), old.spread * level.slope**2
        signal.extremes = _reported_2(level, old.low), _reported_2(level, old.high)
        signal.jump_rate = jumps.count / max(jumps.rows, 1.0)
        for age in range(arrays["pasts.known"].shape[1] if "pasts.known" in arrays else 0):
            past = _entry(arrays, "pasts", (place, age))
            signal.pasts.append((past.known, past.estimate, past.variance, past.besides))
    return signal


def source_2(arrays: Arrays, place: int, index: int, _: Known) -> Source | None:
    repeats, fitted, noise, drift, trail, faults = (
        _entry(arrays, f"sensors.{name}", index)
        for name in ("repeats", "calibration", "noise", "drift", "trail", "faults")
    )
    rhythm, level = _fields(arrays, "sensors.rhythm", index), _entry(arrays, "channels.level", place)
    del rhythm["belied"]
    if not rhythm["readings"]:
        return None
    same = "last", "run", "changes", "change", "step", "sightings", "lowest", "highest", "has_floor", "has_ceiling"
    values = {name: getattr(repeats, name) for name in same} | {
        "usual_run": repeats.habit / max(1 - repeats.habit, 0.01)
    }
    status = _status(rhythm["silent"], repeats.stuck, drift.drifting, faults.noisy, faults.outlying)
    source = Source(rhythm, values, arrays["sensors.intake.value"][index], status, fitted.ready)
    if not source.ready:
        return source
    estimate, source.gain = arrays["channels.answer.estimate"][place], fitted.gain / level.slope
    inner = level.at + drift.settled
    reads = inner + fitted.offset + (fitted.gain - 1) * (inner - fitted.pivot)
    source.offset = reads + source.gain * (estimate - level.at - level.offset) - estimate
    source.settled, source.lag, source.behind = drift.settled * fitted.gain, abs(trail.lag), trail.behind * level.slope
    if drift.drifting:
        source.shift = fitted.gain * (drift.shift + drift.means[drift.chosen] - arrays["channels.blame.centre"][place])
    source.stated = noise.stated if noise.statements else 0.0
    source.white = noise.low**2 * (source.stated or 1.0), noise.high**2 * (source.stated or 1.0)
    source.noise, source.slow, source.age = noise.lately, drift.wander, fitted.age
    source.usual_noise = noise.lately * ((noise.usual_low + noise.usual_high) / (noise.low + noise.high)) ** 2
    source.weight = arrays["sensors.share.past"][index]
    if "own.started" in arrays and arrays["own.started"][index]:
        signal = _entry(arrays, "channels.signal", place)
        own = _entry(arrays, "own_lanes", (index, int(signal.chances.argmax())))
        source.own = _reported_2(level, own.state[0]), own.state[1] / signal.unit, own.covariance[0, 0]
    return source
