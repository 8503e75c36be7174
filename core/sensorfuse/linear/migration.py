"""Version 1 of what was stored of the sensors, which had fault rules of its own, as today's records.

This is the one file here that writes records which it does not declare. Every clock starts again at zero.
"""

import math
from types import SimpleNamespace
from typing import Any

from sensorfuse.arrays import Arrays
from sensorfuse.linear.blueprint import Blueprint
from sensorfuse.linear.guard import Memory
from sensorfuse.linear.identify.fit import section
from sensorfuse.linear.peers import Quantity
from sensorfuse.linear.presence import Presence
from sensorfuse.linear.watch import Watch
from sensorfuse.records import Records, each
from sensorfuse.sensors.rhythm import Rhythm

_OLD_STRIKES = 3.0  # that made a sensor outlying
_OLD_PATIENCE_ROWS, _OLD_PATIENCE_INTERVALS = 10.0, 5.0  # the longer of which made it silent
_OLD_RHYTHM_MEMORY = 4  # readings that its interval rested on
_TROUBLE = 0.25  # the share of rejected readings that an outlying sensor is taken to have had


def is_version_1(arrays: Arrays) -> bool:
    return "presence.idle_rows" in arrays


def from_version_1(arrays: Arrays, blueprint: Blueprint, presence: Records[Presence], memory: Memory) -> None:
    """Fill the blank records of an engine with the same spec."""
    timeouts = blueprint.no_timeouts if math.isnan(arrays["last_step"]) else blueprint.timeouts
    for index, sensor in enumerate(each(Presence, presence)):
        _presence(sensor, _entry(arrays, "presence", index), timeouts[index])
    if not blueprint.spec.guard:
        return
    for reading, watch in enumerate(each(Watch, memory.watches)):
        old = _entry(arrays, "watch", reading)
        if not math.isnan(old.last):
            _rhythm(watch.rhythm, _entry(arrays, "presence", blueprint.structure.owner[reading]))
            _watch(watch, old)
    for group, quantity in enumerate(each(Quantity, memory.quantities)):
        members = blueprint.grouped[blueprint.group_edges[group] : blueprint.group_edges[group + 1]]
        quantity.unheeded = arrays["watch.unconfirmed"][members].max()


def _entry(arrays: Arrays, kind: str, index: int) -> Any:
    """One old record, with its fields as attributes. `agreed` was one number for all readings."""
    return SimpleNamespace(**{name: array[index] for name, array in section(arrays, kind).items() if name != "agreed"})


def _rhythm(rhythm: Rhythm, old: Any) -> None:
    rhythm.readings, rhythm.heard_at = _OLD_RHYTHM_MEMORY, -old.idle_rows
    rhythm.interval = rhythm.brisk = rhythm.longest = old.interval


def _presence(sensor: Presence, old: Any, timeout: float) -> None:
    if old.idle_rows < 0:
        return
    _rhythm(sensor.rhythm, old)
    if timeout:
        sensor.rhythm.heard_at, sensor.rhythm.silent = -old.idle_steps, old.idle_steps > timeout
    else:
        sensor.rhythm.silent = old.idle_rows > max(_OLD_PATIENCE_ROWS, _OLD_PATIENCE_INTERVALS * old.interval)
    # Strikes were counted by sensor, whatever the cause. This lasts until the guard has found the reading again.
    if old.strikes >= _OLD_STRIKES:
        sensor.refusals.outlying, sensor.refusals.trouble = True, _TROUBLE


def _watch(watch: Watch, old: Any) -> None:
    repeats, faults = watch.repeats, watch.faults
    repeats.seen, repeats.last, repeats.lowest, repeats.highest = True, old.last, old.last, old.last
    repeats.run, repeats.changes, repeats.step, repeats.changed_at = old.run, old.changes, old.resolution, -old.run
    repeats.habit = old.repeats / max(old.repeats + old.changes, 1.0)
    repeats.sightings = old.changes  # its habit then decides whether the step shows
    repeats.stuck, repeats.contradictions = old.stuck, old.run * old.stuck
    faults.run, faults.rejected, faults.noisy, watch.excess = old.unconfirmed, old.last, old.noisy, old.excess
