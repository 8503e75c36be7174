"""Make an estimator ready to see a recording from its start again, with all that it has learned."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.auto import level, signal
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.dynamics import Lane
from sensorfuse.auto.signal import Mixture
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.tuning import Shape
from sensorfuse.compiled import entry
from sensorfuse.records import Records
from sensorfuse.sensors import drift, faults, lag, repeats, rhythm


@entry
def run(
    channels: Records[Channel],
    shapes: Records[Records[Shape]],
    lanes: Records[Records[Lane]],
    sensors: Records[Sensor],
    estimates: Vector,
) -> None:
    """`estimates` are roughly where each channel begins. The sensors are sound, and have yet to be heard."""
    for index in range(len(channels)):
        channel = channels[index]
        inside, start = channel.signal, level.signal_for(channel.level, estimates[index])
        if inside.running and not math.isnan(start):
            mixture = Mixture(inside, shapes[index], lanes[index])
            signal.resume(mixture, inside.time, start, inside.spread + inside.noise)
        for sensor in sensors[channel.rules.first : channel.rules.end]:
            if sensor.calibration.ready:
                drift.restore(sensor.drift)
                faults.pardon(sensor.faults)
                lag.rest(sensor.trail)
                repeats.release(sensor.repeats)
                rhythm.leave(sensor.rhythm, int(channel.rules.memory))
