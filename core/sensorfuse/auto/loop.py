"""The compiled loop over rows and channels."""

import math

from sensorfuse.arrays import Codes, Mask, Matrix, Vector
from sensorfuse.auto import answer, clock, health
from sensorfuse.auto import traces as tracing
from sensorfuse.auto.calibrate import Errors, View
from sensorfuse.auto.channel import Channel, Desk
from sensorfuse.auto.dynamics import Lane
from sensorfuse.auto.hear import Sent
from sensorfuse.auto.signal import Mixture
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.step import fuse_row
from sensorfuse.auto.tuning import Shape
from sensorfuse.compiled import entry, inner
from sensorfuse.records import Records
from sensorfuse.sensors.verdict import Evidence
from sensorfuse.status import ROW_NO_DATA, UNSEEN


@entry
def run(
    channels: Records[Channel],
    shapes: Records[Records[Shape]],
    lanes: Records[Records[Lane]],
    sensors: Records[Sensor],
    evidence: Records[Records[Evidence]],
    errors: Records[Records[Errors]],
    sound: Mask,
    forecast: Matrix,
    small: Matrix,
    work: Matrix,
    time: Vector,
    values: Matrix,
    contexts: Matrix,
    timed: bool,
    table: Matrix,
    status: Codes,
    traces: Matrix,
    first: int,
    end: int,
) -> int:
    """Fill the table's estimates, standard deviations and weights, in that order, and the statuses, for these rows.

    Stops at a row in which a channel's arithmetic has overflowed, and returns that row; or else `end`. The arrays
    come one by one since Numba is slow to take tuples from Python. One row of `contexts` may stand for all.
    """
    for row in range(first, end):
        status[0, row], whole = ROW_NO_DATA, True
        for line in range(1, len(status)):
            status[line, row] = UNSEEN
        for index in range(len(channels)):
            channel = channels[index]
            start, stop = channel.rules.first, channel.rules.end
            usual, jumped = (
                View(evidence[0][start:stop], errors[0][start:stop]),
                View(evidence[1][start:stop], errors[1][start:stop]),
            )
            desk = Desk(usual, jumped, sound[start:stop], forecast, small, work)
            mixture, own = Mixture(channel.signal, shapes[index], lanes[index]), sensors[start:stop]
            sent = Sent(time[row], values[row, start:stop], contexts[min(row, len(contexts) - 1), start:stop])
            found = fuse_row(channel, mixture, own, desk, sent, timed)
            status[0, row] = health.worse_row(status[0, row], found)
            whole &= answer.check(channel.answer, own)
            _write(channel, own, (index, len(channels), row), table, status)
            for place in range(start, stop if len(traces) else start):
                tracing.write(traces[row, place], channel, sensors[place])
        if not whole:
            return row
    return end


@inner
def _write(channel: Channel, sensors: Records[Sensor], at: tuple[int, int, int], table: Matrix, status: Codes) -> None:
    """Write a channel's part of a row; `at` is its index, the number of channels, and the row."""
    (index, count, row), given = at, channel.answer
    table[index, row] = answer.on_scale(channel.rules, given.estimate) if given.known else math.nan
    table[count + index, row] = math.sqrt(given.variance) if given.known else math.nan
    lasting = 0.0
    if clock.takes_turns(channel.clock):
        for sensor in sensors:
            lasting += answer.lasting_weight(sensor)
    for sensor in sensors:
        weight = answer.lasting_weight(sensor) / lasting if lasting else sensor.share.row
        table[2 * count + sensor.known.output, row] = weight
        line = 1 + sensor.known.owner
        status[line, row] = health.worse_sensor(status[line, row], health.sensor_status(sensor))
