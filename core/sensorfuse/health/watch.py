"""The scan's state by name, and its spells as episodes."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays
from sensorfuse.engine import Output, Rows
from sensorfuse.health import rules
from sensorfuse.health.episodes import Episode, episode, in_order
from sensorfuse.health.rules import Layout
from sensorfuse.health.scan import ENDED, NOWHERE, scan
from sensorfuse.records import duplicate, fields
from sensorfuse.spec import Spec
from sensorfuse.status import SENSOR_STATUSES, SILENT


class Watch:
    """A deterministic fold over an engine's rows and results."""

    def __init__(self, spec: Spec, layout: Layout) -> None:
        self.spec, self.layout = spec, layout
        self.outputs = (*layout.outputs, *(("flags", *column) for column in rules.flagged(spec, layout)))
        self.ended: list[tuple[float, Episode]] = []  # with the time of the row that showed it, until they are taken
        self._flags = len(self.outputs) - len(layout.outputs)
        self._inputs, self._sensors = rules.blank_inputs(spec, layout), rules.blank_sensors(spec, layout)
        self._alarms, self._alarm_names = rules.blank_alarms(spec, layout), sorted(spec.alarms)
        self._open: list[Episode] | None = []  # None when they have to be read again

    def observe(self, rows: Rows, output: Output, timed: bool) -> Output:
        """The output, with the flags if the spec asks for them."""
        time, table, status, row = rows.time, output.table, output.status, 0
        if self._flags:
            output = Output(table := np.vstack([table, np.empty((self._flags, len(time)))]), status)
        while True:
            row, news = scan(self._inputs, self._sensors, self._alarms, time, rows.values, table, status, timed, row)
            if news:
                self._open = None
            if news != ENDED:
                return output
            self.ended += [(time.item(row - 1), one) for one in self._episodes("ended")]
            self._sensors["fault"]["place"][self._sensors["fault"]["ended"]] = NOWHERE
            for spells in (self._sensors["fault"], self._sensors["silence"], self._alarms["spell"]):
                spells["ended"] = False

    @property
    def troubles(self) -> list[Episode]:
        """The open episodes, which the caller must not change."""
        if self._open is None:
            self._open = in_order(self._episodes("open"))
        return self._open

    def take(self, first: float) -> list[Episode]:
        """The episodes that have ended since the last call, in rows from `first` on, and those that are open."""
        if self._open == [] and not self.ended:
            return []
        ended, self.ended = self.ended, []
        return in_order([*(one for shown, one in ended if shown >= first), *(one.copy() for one in self.troubles)])

    def heard(self, sensor: str) -> float | None:
        """The time of its last reading."""
        record = self._sensors[self.layout.sensors.index(sensor)]
        return float(record["heard"]) if record["seen"] else None

    def carried(self, spec: Spec, layout: Layout, forgotten: str = "") -> Self:
        """For a changed engine. An episode goes on if its sensor is still watched, or its alarm is the same."""
        new, old = type(self)(spec, layout), self.layout
        excluded = {name for name, sensor in spec.sensors.items() if sensor.exclude} | {forgotten}
        columns = [column for column in old.inputs if column[0] not in excluded]
        inputs = _carry(self._inputs, old.inputs, new._inputs, layout.inputs, columns)
        sensors = [name for name in old.sensors if name not in excluded]
        _carry(self._sensors, old.sensors, new._sensors, layout.sensors, sensors)
        new._sensors["silence"]["open"] &= new._sensors["rules"]["expected"]
        faults = new._sensors["fault"]
        faults["place"] = [inputs.get(place, NOWHERE) for place in faults["place"].tolist()]
        same = [name for name, alarm in self.spec.alarms.items() if spec.alarms.get(name) == alarm]
        for place in _carry(self._alarms, self._alarm_names, new._alarms, new._alarm_names, same).values():
            alarm = new._alarms[place]
            if alarm["excess"]:
                moved = inputs if alarm["rules"]["of_any"] else _moves(old.outputs, layout.outputs, old.outputs)
                alarm["spell"]["place"] = moved.get(int(alarm["spell"]["place"]), NOWHERE)
        new._open = None
        return new

    def presume(self, statuses: Mapping[str, int], time: float) -> None:
        """Open the episodes that these statuses imply, for a state that was saved before there were episodes."""
        for record, name in zip(self._sensors, self.layout.sensors, strict=True):
            code = statuses.get(name, NOWHERE)
            if code >= SILENT and (record["rules"]["expected"] if code == SILENT else not record["rules"]["excluded"]):
                spell, record["gravest"] = record["silence" if code == SILENT else "fault"], code
                spell["open"], spell["start"], spell["detected"] = True, time, time
        self._open = None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._inputs, twin._sensors, twin._alarms = map(duplicate, (self._inputs, self._sensors, self._alarms))
        twin.ended = []
        return twin

    def save(self) -> Arrays:
        parts = {"inputs": self._inputs, "sensors": self._sensors} | (
            {"alarms": self._alarms} if self.spec.alarms else {}
        )
        views = {name: view for prefix, records in parts.items() for name, view in fields(records, prefix).items()}
        return {name: view for name, view in views.items() if ".rules." not in name}

    def load(self, arrays: Arrays) -> None:
        for name, view in self.save().items():
            view[...] = arrays[name]
        self._open = None

    def _episodes(self, state: str) -> Iterator[Episode]:
        """Of the spells that are `open`, or that have `ended`."""

        def times(spell: Any) -> tuple[float, float, float | None]:
            _, _, start, detected, end, _ = spell.item()
            return start, detected, end if state == "ended" else None

        for place in self._sensors["fault"][state].nonzero()[0].tolist():
            record, sensor = self._sensors[place], self.layout.sensors[place]
            channel, peak = self._culprit(sensor, int(record["fault"]["place"]))
            name = SENSOR_STATUSES[record["gravest"]]
            yield episode("fault", name, *times(record["fault"]), sensor=sensor, channel=channel, peak=peak)
        for place in self._sensors["silence"][state].nonzero()[0].tolist():
            yield episode(
                "silence", "silent", *times(self._sensors["silence"][place]), sensor=self.layout.sensors[place]
            )
        for place in self._alarms["spell"][state].nonzero()[0].tolist():
            record, name = self._alarms[place], self._alarm_names[place]
            reader, channel = self._raiser(name, int(record["spell"]["place"]))
            peak = float(record["peak"])
            yield episode("alarm", name, *times(record["spell"]), sensor=reader, channel=channel, peak=peak)

    def _culprit(self, sensor: str, place: int) -> tuple[str | None, float | None]:
        """The channel whose readings were rejected first, or else the sensor's only one; and its largest departure."""
        if place == NOWHERE:
            own = [place for place, column in enumerate(self.layout.inputs) if column[0] == sensor]
            if len(own) != 1:
                return None, None
            place = own[0]
        record = self._inputs[place]
        return self.layout.inputs[place][1], None if record["rules"]["estimate"] == NOWHERE else float(record["peak"])

    def _raiser(self, name: str, place: int) -> tuple[str | None, str | None]:
        """The sensor, if any, and the channel of an alarm's peak."""
        alarm = self.spec.alarms[name]
        if place == NOWHERE:
            return None, alarm.channel
        return self.layout.inputs[place] if alarm.of == "any" else (None, self.layout.outputs[place][1])


def _moves(old: Sequence[Any], new: Sequence[Any], kept: Sequence[Any]) -> dict[int, int]:
    """From the old place of each name that is kept, to its new one."""
    places, wanted = {name: place for place, name in enumerate(new)}, set(kept)
    return {place: places[name] for place, name in enumerate(old) if name in wanted and name in places}


def _carry(old: Any, old_names: Sequence[Any], new: Any, names: Sequence[Any], kept: Sequence[Any]) -> dict[int, int]:
    """Copy the records that are kept, but for their rules. Returns where they went."""
    moves, own_rules = _moves(old_names, names, kept), new["rules"].copy()
    new[list(moves.values())] = old[list(moves)]
    new["rules"] = own_rules
    return moves
