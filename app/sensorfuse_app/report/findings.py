"""The report's figures, and what needs attention."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from sensorfuse import Episode
from sensorfuse.engine import Column
from sensorfuse.health.rules import is_expected, wrap_of
from sensorfuse_app.offline.calibration import entry_of
from sensorfuse_app.offline.text import share
from sensorfuse_app.report.tally import Tally, Trace
from sensorfuse_app.wording import SILENCE_ADVICE, Wording, advice, symptom

_COMPLETE_ENOUGH = 0.95


class Finding(NamedTuple):
    kind: Literal["fault", "silence", "alarm"]
    name: str  # of the sensor, or of the alarm
    open: bool  # at the end of the span
    text: str


class Report:
    """`episodes` are those that overlap the tally's span, by start. `newest` is the time of the session's last row."""

    def __init__(
        self,
        name: str,
        tally: Tally,
        episodes: Sequence[Episode],
        learned: dict[str, Any],
        wording: Wording,
        newest: float,
    ) -> None:
        self.name, self.tally, self.wording, self._learned, self._newest = name, tally, wording, learned, newest
        # A finished recording falls silent at its end, which is no trouble.
        self.episodes = [one for one in episodes if one["kind"] != "silence" or one["start"] < tally.end]
        silent = {one["sensor"] for one in self.episodes if one["sensor"] and one["kind"] == "silence"}
        self.sensors = {name: self._sensor(name) for name in sorted({*tally.gaps, *tally.spec.sensors, *silent})}
        raised = (one["name"] for one in self.episodes if one["kind"] == "alarm")
        self.alarms = {name: self._alarm(name) for name in dict.fromkeys([*tally.spec.alarms, *raised])}
        self.estimates = {
            name: self._estimate(name, trace) for name, trace in tally.estimates.items() if trace.count.any()
        }
        self.attention = sorted([*self._sensor_findings(), *self._alarm_findings()], key=lambda it: not it.open)

    def to_dict(self) -> dict[str, Any]:
        tally, attention = self.tally, [finding._asdict() for finding in self.attention]
        span = {"id": self.name, "start": tally.start, "end": tally.end, "rows": tally.rows}
        return span | {
            "attention": attention,
            "estimates": self.estimates,
            "sensors": self.sensors,
            "alarms": self.alarms,
        }

    def within(self, one: Episode) -> tuple[float, float]:
        """Its part of the span. Only a silence is known to go on after the last row."""
        end = one["end"] if one["end"] is not None else math.inf if one["kind"] == "silence" else self._newest
        start = max(one["start"], self.tally.start)
        return start, max(start, min(end, self.tally.end))

    def _of(self, kind: str, name: str) -> list[Episode]:
        return [
            one for one in self.episodes if (one["kind"], one["name" if kind == "alarm" else "sensor"]) == (kind, name)
        ]

    def _seconds(self, episodes: Sequence[Episode]) -> float:
        return math.fsum(end - start for start, end in map(self.within, episodes))

    def _is_open(self, episodes: Sequence[Episode]) -> bool:
        return bool(episodes) and ((end := episodes[-1]["end"]) is None or end > self.tally.end)

    def _sensor(self, name: str) -> dict[str, Any]:
        tally, faults, silent = self.tally, self._of("fault", name), self._seconds(self._of("silence", name))
        gaps, on_change = (
            tally.gaps[name],
            name in tally.spec.sensors and tally.spec.sensors[name].reports == "on_change",
        )
        completeness = None if on_change else gaps.completeness(tally.start, tally.end)
        if completeness is None:
            completeness = 1 - silent / ((tally.end - tally.start) or 1.0) if gaps.readings or on_change else 0.0
        columns = [column for column in tally.readings if column[0] == name]
        return {
            "readings": gaps.readings,
            "completeness": completeness,
            "faults": len(faults),
            "fault_seconds": self._seconds(faults),
            "silent_seconds": silent,
            "channels": {it[1]: {"offset": tally.offset(it), "noise": self._noise(it)} for it in columns},
        }

    def _noise(self, column: Column) -> float | None:
        """The standard deviation that has been learned by now."""
        sensor = self._learned["sensors"].get(column[0], {})
        if not isinstance(noise := sensor.get("noise"), list) or column[1] not in sensor.get("channels", column[1:]):
            return None
        place = entry_of(self._learned, column, list(self.tally.readings))[1]
        return math.sqrt(max(noise[place][place], 0.0)) if place < len(noise) else None

    def _alarm(self, name: str) -> dict[str, Any]:
        raised = self._of("alarm", name)
        return {"count": len(raised), "seconds": self._seconds(raised)}

    def _estimate(self, name: str, trace: Trace) -> dict[str, float | None]:
        if wrap_of(self.tally.spec, name):
            return dict.fromkeys(("min", "mean", "max"))
        mean = float(trace.total.sum() / trace.count.sum())
        return {"min": float(np.nanmin(trace.low)), "mean": mean, "max": float(np.nanmax(trace.high))}

    def _sensor_findings(self) -> Iterator[Finding]:
        words = self.wording
        for name, figures in self.sensors.items():
            if faults := self._of("fault", name):
                last, is_open = faults[-1], self._is_open(faults)
                status, since, off = last["name"], words.moment(last["start"]), words.peak(last)
                text = f"{status.capitalize()} since {since}: it {symptom(status)}"
                if not is_open:
                    text = f"Was {status} for {words.length((last['end'] or 0.0) - last['start'])} from {since}"
                text += f", up to {off} off." if off else "."
                if len(faults) > 1:
                    text += f" It had {len(faults):,} faults, {words.length(figures['fault_seconds'])} in all."
                yield Finding("fault", name, is_open, f"{text} {advice(status)}.")
            if self._is_open(silences := self._of("silence", name)):
                yield Finding(
                    "silence", name, True, f"Silent since {words.moment(silences[-1]['start'])}. {SILENCE_ADVICE}."
                )
            elif figures["completeness"] < _COMPLETE_ENOUGH and is_expected(self.tally.spec, name) and self.tally.rows:
                came = f"Only {share(figures['completeness'])}" if figures["readings"] else "None"
                yield Finding("silence", name, False, f"{came} of its readings came. {SILENCE_ADVICE}.")

    def _alarm_findings(self) -> Iterator[Finding]:
        words = self.wording
        for name, figures in self.alarms.items():
            if raised := self._of("alarm", name):
                last, is_open = raised[-1], self._is_open(raised)
                text = f"{words.crossing(last)} {'since' if is_open else 'from'} {words.moment(last['start'])}"
                text = f"{text[0].upper()}{text[1:]}, and reached {words.peak(last)}."
                times = f" It was raised {len(raised):,} times," if len(raised) > 1 else ""
                yield Finding("alarm", name, is_open, f"{text}{times} {words.length(figures['seconds'])} in alarm.")
            elif self.estimates and (channel := self.tally.spec.alarms[name].channel) not in (None, *self._channels()):
                yield Finding("alarm", name, True, f"It watches “{channel}”, which has no readings. Check that name.")

    def _channels(self) -> set[str]:
        return {*self.estimates, *(channel for _, channel in self.tally.readings)}
