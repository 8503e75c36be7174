"""The statuses of sensors and rows, from which readings came, which were in range and which were used."""

import math

from sensorfuse.arrays import Codes, Indices, Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.linear.dense import is_complete
from sensorfuse.records import Record, Records
from sensorfuse.sensors import faults, rhythm
from sensorfuse.sensors.faults import Faults
from sensorfuse.sensors.rhythm import Rhythm
from sensorfuse.status import OK, ROW_DEGRADED, ROW_NO_DATA, ROW_OK, SILENT, UNSEEN

_PACE = 1.0  # rows: no sensor reports more often
_ESTABLISHED = 32  # readings, after which one more barely moves a rhythm
_EVERY_ROW = 1.01  # rows: a usual interval this short has forgotten the last gap


class Presence(Record):
    """Of one sensor."""

    now: float  # in steps if it has a timeout, and otherwise in rows, so that a pause of all sensors silences none
    rhythm: Rhythm
    refusals: Faults  # by the channel's range, which needs no guard


@entry
def report(
    sensors: Records[Presence],
    edges: Indices,
    timeouts: Vector,
    sent: Matrix,
    allowed: Matrix,
    used: Matrix,
    elapsed: Vector,
    status: Codes,
) -> bool:
    """Complete `status`, which holds what the guard found. Returns whether some sensor had yet to report before.

    `allowed` are the readings in range. `timeouts` are in steps, 0 for none.
    """
    newcomers, steady = False, True
    for index in range(len(sensors)):
        newcomers |= not sensors[index].rhythm.readings
        steady &= _is_steady(sensors[index], timeouts[index])
    for row in range(len(elapsed)):
        # One more full row teaches steady sensors' records nothing, so their clocks stand still over it.
        if steady and is_complete(used, row):
            found = 0
            for index in range(len(sensors)):
                found |= status[1 + index, row]
            if not found:
                continue
        steady, any_used, all_well = True, False, True
        for index in range(len(sensors)):
            sensor, came, refused = sensors[index], False, False
            for reading in range(edges[index], edges[index + 1]):
                came |= not math.isnan(sent[row, reading])
                refused |= math.isnan(allowed[row, reading]) and not math.isnan(sent[row, reading])
                any_used |= not math.isnan(used[row, reading])
            _note(sensor, came, refused, elapsed[row], timeouts[index])
            status[1 + index, row] = _status(sensor, status[1 + index, row])
            steady &= _is_steady(sensor, timeouts[index])
            all_well &= status[1 + index, row] <= OK
        if status[0, row] == ROW_OK or status[0, row] == ROW_DEGRADED:
            status[0, row] = ROW_NO_DATA if not any_used else status[0, row] if all_well else ROW_DEGRADED
    return newcomers


@inner
def _note(sensor: Presence, came: bool, refused: bool, elapsed: float, timeout: float) -> None:
    sensor.now += elapsed if timeout else 1.0
    if not came:
        rhythm.wait(sensor.rhythm, sensor.now, _PACE, timeout)
        return
    rhythm.hear(sensor.rhythm, sensor.now, 0, 0.0)
    if refused:
        faults.refuse(sensor.refusals)
    else:
        faults.accept(sensor.refusals, False)


@inner
def _status(sensor: Presence, found: int) -> int:
    if not sensor.rhythm.readings:
        return UNSEEN
    own = faults.status(sensor.refusals, sensor.rhythm.silent, False, False)
    return own if own == SILENT or found == OK else found


@inner
def _is_steady(sensor: Presence, timeout: float) -> bool:
    """Whether it was in the last row, and has nothing on its record that more readings would wear off."""
    beat = sensor.rhythm
    regular = timeout > 0 or (beat.interval < _EVERY_ROW and not rhythm.is_irregular(beat))
    return regular and beat.readings >= _ESTABLISHED and beat.heard_at == sensor.now and not sensor.refusals.outlying
