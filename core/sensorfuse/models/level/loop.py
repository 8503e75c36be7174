"""The compiled loop over one channel's rows."""

import math

from sensorfuse.arrays import Codes, Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.learning import Variance
from sensorfuse.kalman.tape import Operation, Tape
from sensorfuse.models.level import health, learn, report
from sensorfuse.models.level import traces as tracing
from sensorfuse.models.level.bounds import on_scale
from sensorfuse.models.level.gauge import share_level
from sensorfuse.models.level.hear import hear, is_expected, is_holding
from sensorfuse.models.level.join import watch
from sensorfuse.models.level.review import review
from sensorfuse.models.level.state import ABSENT, COPY, LEADER, RIVAL, SILENCE, Channel, Filter, Hypothesis, Sensor
from sensorfuse.models.level.step import step
from sensorfuse.records import Records
from sensorfuse.sensors.chain import Fault
from sensorfuse.status import ROW_NO_DATA, UNSEEN

ROW_OPERATIONS, ROW_GAINS = 25, 3  # for each state: the most that one row can add to the tape
_SWAMPED = 1e12  # times the estimate: from a pivot so large, as after a start on an error code, it is mostly rounding
_TURNS = 1.2  # rows in the usual interval of a sensor that takes turns


@entry
def run(
    channels: Records[Channel],
    sensors: Records[Sensor],
    hypotheses: Records[Hypothesis],
    gaussians: Matrix,
    faults: Records[Records[Fault]],
    variances: Records[Variance],
    guests: Matrix,
    operations: Records[Operation],
    gains: Matrix,
    work: Matrix,
    time: Vector,
    values: Matrix,
    contexts: Matrix,
    timed: bool,
    table: Matrix,
    status: Codes,
    traces: Matrix,
    place: int,
    first: int,
    end: int,
    taped: bool,
) -> int:
    """Fill a channel's part of the table and the statuses for these rows. If `taped`, the tape is kept for smoothing.

    Returns `end`; or the row for which the tape may lack room; or −1 − the row in which the arithmetic overflowed. The
    arrays come one by one since Numba is slow to take tuples from Python. One row of `contexts` may stand for all.
    """
    channel = channels[place]
    start, stop, cursor, states = channel.rules.first, channel.rules.end, channel.cursor, gaussians.shape[1]
    own = sensors[start:stop]
    it = Filter(channel, own, hypotheses, gaussians, faults, variances, guests, Tape(cursor, operations, gains), work)
    for row in range(first, end):
        if (
            len(operations) - cursor.operations < ROW_OPERATIONS * states
            or len(gains) - cursor.gains < ROW_GAINS * states
        ):
            return row
        if channel.due and channel.seats:
            _end_block(it, taped)
        holding, heard = False, 0
        for sensor in own:
            sensor.role = SILENCE if is_holding(sensor) else ABSENT
            holding |= sensor.role == SILENCE
        channel.holding = holding
        # Sensors that report on change vouch that nothing had changed until just before the row.
        for moment in range(0 if holding and time[row] - channel.time > 2 * channel.tick else 1, 2):
            if moment:
                context = contexts[min(row, len(contexts) - 1), start:stop]
                heard = hear(channel, own, time[row], values[row, start:stop], context, timed)
            if channel.seats:
                now, before = time[row] - channel.tick * (1 - moment), channel.time
                step(it, now)
                review(it, now - before)
        if channel.seats:
            report.answer(it, taped)
        channel.due, found = heard > 0 and watch(it, time[row]), health.judge(it)
        found = found if heard else ROW_NO_DATA
        status[0, row] = health.worse_row(status[0, row], found) if place else found
        for line in range(1, 1 if place else len(status)):
            status[line, row] = UNSEEN
        if not _write(channel, own, (place, len(channels), row), table, status):
            return -1 - row
        for index in range(len(own) if len(traces) else 0):
            tracing.write(traces[row, start + index], channel, own[index], faults[LEADER][own[index].seat])
        if learn.is_due(channel):
            _end_block(it, taped)
    return end


@inner
def _end_block(it: Filter, taped: bool) -> None:
    channel, cursor = it.channel, it.tape.cursor
    learn.learn(it)
    share_level(it)
    if not taped:
        cursor.operations = cursor.gains = 0
        it.hypotheses[LEADER].head = it.hypotheses[RIVAL].head = -1
    channel.block, channel.block_load, channel.block_steps, channel.due = cursor.operations, 0, 0, False


@inner
def _write(channel: Channel, sensors: Records[Sensor], at: tuple[int, int, int], table: Matrix, status: Codes) -> bool:
    """`at` is the channel's place, the number of channels, and the row. Returns whether the arithmetic held."""
    (place, count, row), total = at, 0.0
    table[place, row] = on_scale(channel.rules, channel.estimate) if channel.known else math.nan
    table[count + place, row] = math.sqrt(channel.error) if channel.known else math.nan
    for sensor in sensors:
        # A sensor that takes turns keeps its weight between them. One whose reading was not used has none.
        turns = sensor.rhythm.on_change or sensor.rhythm.interval > _TURNS * channel.pace
        waits = sensor.role == ABSENT or sensor.role == SILENCE
        used = turns and (sensor.weight > 0 or is_expected(sensor, channel.time)) if waits else sensor.weight > 0
        sensor.weight = sensor.past_weight * used
        total += sensor.weight
    for sensor in sensors:
        table[2 * count + sensor.known.output, row] = sensor.weight / total if total else 0.0
        line = 1 + sensor.known.owner
        status[line, row] = health.worse_sensor(status[line, row], sensor.status if sensor.rhythm.readings else UNSEEN)
    for copy in sensors:  # it shares its original's weight
        weight, voices = 0.0, 1
        for other in sensors[: len(sensors) * (copy.role == COPY and total > 0)]:
            voices += other.role == COPY and other.original == copy.original
            weight += other.weight / total * (other.joined and other.seat == copy.original - 1)
        if weight:
            table[2 * count + copy.known.output, row] = weight / voices
            for other in sensors:
                if other.joined and other.seat == copy.original - 1:
                    table[2 * count + other.known.output, row] = weight / voices
    swamped = abs(channel.pivot) > _SWAMPED * (abs(channel.estimate) + math.sqrt(channel.usual_white))
    return math.isfinite(channel.estimate + channel.error + total) and not swamped
