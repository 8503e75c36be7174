"""Every few rows: a backward pass over the block, and a step for all that changes slowly."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman.adjoint import run_back
from sensorfuse.models.level import calibration, lags, noises, volatility
from sensorfuse.models.level.hear import is_copy, is_expected
from sensorfuse.models.level.state import (
    LEADER,
    NEW,
    SPARE,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.records import Records
from sensorfuse.robust import window

_BLOCK, _LEAST_BLOCK = 60, 840  # operations on the tape: for each state, and in all. That is about 24 rows
_STRIDE = 128  # rows. The timeline copies the filter at these, and a copy with an empty tape is small
_SHAPE_FADING = 2.0  # nats by which the information on the signal's parameters fades in `memory` rows


@inner
def is_due(channel: Channel) -> bool:
    full = channel.block_load >= max(_BLOCK * channel.size, _LEAST_BLOCK)
    return (
        channel.seats > 0
        and not channel.due
        and (
            full
            or channel.block_steps >= 2 + channel.steps // 8
            or (channel.heard_at == channel.time and not channel.rows % _STRIDE)
        )
    )


@inner
def learn(it: Filter) -> None:
    channel, tick = it.channel, math.inf
    stretch = channel.block, it.hypotheses[LEADER].head
    run_back(it.gaussians[SPARE], it.tape, stretch, it.variances, it.work[:0], it.work[0], channel.size)
    for sensor in it.sensors:
        if is_expected(sensor, channel.time) and not sensor.original:
            tick = min(tick, (sensor.rhythm.brisk if sensor.rhythm.on_change else sensor.rhythm.interval) or math.inf)
    tick, rate = (
        tick if tick < math.inf else channel.tick,
        channel.block_steps / window(channel.steps, channel.rules.memory),
    )
    if not noises.learn(it, min(rate, 1.0)):
        return
    for place in range(NEW):
        volatility.retune(channel, it.hypotheses[place], tick, math.exp(-_SHAPE_FADING * rate), it.work[0])
        calibration.forget(it, it.gaussians[place])
        calibration.fix_gauge(it, it.gaussians[place])
    channel.tick = tick
    lags.learn(channel, it.sensors, channel.block_steps)
    _find_copies(it.sensors)


@inner
def _find_copies(sensors: Records[Sensor]) -> None:
    for sensor in sensors:
        own = sensor.values
        if sensor.joined and not (sensor.original or own.run) and own.changes > 2 and own.usual_run < 1:
            for other in sensors:
                if other.joined and other.seat < sensor.seat and not other.original and is_copy(sensor, other):
                    sensor.original = other.seat + 1
