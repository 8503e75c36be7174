"""The short report at the end: what was learned about each sensor, how the files were read, and what was left out."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse import Result
from sensorfuse.engine import Column, named
from sensorfuse_app.inputs.files.axes import is_geographic
from sensorfuse_app.inputs.files.naming import listed
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.calibration import entry_of, number_at, references
from sensorfuse_app.offline.fusing import Fusion
from sensorfuse_app.offline.text import aligned, figure, printable, share, three_digits
from sensorfuse_app.offline.trial import Trial
from sensorfuse_app.offline.trial_notes import trial_notes
from sensorfuse_app.offline.trial_report import trial_lines
from sensorfuse_app.wording import are_dates

_PLAIN_GAIN = 0.05  # a gain this far from 1 is shown even if the signal moves too little for it to exceed the noise
_ALWAYS = ("noise (std)", "offset", "mean weight", "status")  # the other columns appear if they have a figure


class _Found(NamedTuple):
    """What `learned` says of one sensor on one channel."""

    status: str
    std: float | None
    offset: float | None
    gain: float | None
    lag: float | None
    gain_matters: bool
    std_scale: float | None
    effects: dict[str, float | None]

    @classmethod
    def of(cls, column: Column, learned: dict[str, Any], columns: Sequence[Column]) -> Self:
        (sensor, place), channel = entry_of(learned, column, columns), column[1]
        noise = sensor.get("noise")
        std = math.sqrt(max(noise[place][place], 0)) if isinstance(noise, list) else None
        offset, gain, lag, scale = (number_at(sensor.get(key), place) for key in ("offset", "gain", "lag", "std_scale"))
        effects = {name: number_at(effect, place) for name, effect in sensor.get("effects", {}).items()}
        matters = gain not in (None, 1)
        # `auto` learns every gain, so none is exactly 1. Any other model has one only because the spec asks for it.
        spread = learned["model"].get("signal", {}).get(channel, {}).get("std")
        if gain is not None and std is not None and spread is not None:
            matters = abs(gain - 1) >= _PLAIN_GAIN or abs(gain - 1) * spread > std
        return cls(sensor.get("status", "silent"), std, offset, gain, lag, matters or bool(effects), scale, effects)


class Summary:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._statuses: Counter[str] = Counter()
        self._replaced: Counter[str] = Counter()  # by sensor
        self._weights: dict[str, dict[str, float]] = defaultdict(dict)  # summed over the rows, by channel and sensor
        self._changes: dict[str, tuple[str, int]] = {}  # each sensor's status, and the row at which it began
        self._spells: dict[str, Counter[str]] = defaultdict(Counter)  # the rows spent in each earlier status
        self._levels: dict[str, float] = {}  # each channel's last estimate

    def add(self, result: Result) -> None:
        self._statuses.update(result.status)
        self._replaced.update({it["sensor"]: it["count"] for it in result.skipped if it["reason"] == "replaced"})
        for channel, estimates in result.estimate.items():
            if len(known := estimates[np.isfinite(estimates)]):
                self._levels[channel] = float(known[-1])
        for sensor, channels in result.weights.items():
            for channel, weights in channels.items():
                sums = self._weights[channel]
                sums[sensor] = sums.get(sensor, 0.0) + float(np.nansum(weights))
        for event in result.events:
            row = self._statuses.total() - len(result) + int(np.searchsorted(result.time, event["time"]))
            status, since = self._changes.get(event["sensor"], ("ok", 0))
            self._spells[event["sensor"]][status] += row - since
            self._changes[event["sensor"]] = event["status"], row

    def text(self, fusion: Fusion, trial: Trial | None) -> str:
        recording = self._recording
        several = len({channel for _, channel in recording.columns}) > 1
        replaced = [
            f"{count:,} of {sensor}'s readings, replaced by later ones in the same step; shorten `period` to use them"
            for sensor, count in self._replaced.items()
        ]
        lines = [self._headline(fusion), "", *self._sensors(fusion.learned, several), ""]
        lines += [*trial_lines(trial, recording), ""] if trial else []
        lines += [f"Read: {line}" for line in recording.understood()]
        lines += self._units(several) + self._sources("Stated std", "std") + self._sources("Covariates", "covariate")
        lines += [f"Skipped: {line}" for line in [*recording.skipped(), *replaced] or ["nothing"]]
        lines += [f"Note: {note}" for note in [*recording.notes, *self._doubts(fusion.learned, trial)]]
        return "\n".join(map(printable, lines))

    def _sensors(self, learned: dict[str, Any], several: bool) -> list[str]:
        recording = self._recording
        counts = dict(sorted(zip(recording.columns, (track.readings for track in recording.tracks), strict=False)))
        found = {column: _Found.of(column, learned, recording.columns) for column in counts}
        calibrating = bool(references(recording.spec)) and recording.spec.model.kind == "auto"
        gains = calibrating or any(one.gain_matters for one in found.values())
        rows = [self._figures(column, one, gains=gains, lags=calibrating) for column, one in found.items()]
        shown = [heading for heading in rows[0] if heading in _ALWAYS or any(row[heading] != "-" for row in rows)]
        table, previous = [["sensor", *["channel"] * several, "readings", *shown]], None
        for (column, count), row in zip(counts.items(), rows, strict=True):
            table.append([*column[: 1 + several], f"{count:,}", *(row[heading] for heading in shown)])
            if column[0] == previous:  # a sensor has one status for all its channels
                table[-1][0] = table[-1][-1] = ""
            previous = column[0]
        return aligned(table, 1 + several)

    def _sources(self, title: str, kind: str) -> list[str]:
        found = self._recording.sources(kind).items()
        parts = [name if own == [name] else f"{name} from {listed(list(map(repr, own)), 3)}" for name, own in found]
        return [f"{title}: {listed(parts, 8)}"] if parts else []

    def _doubts(self, learned: dict[str, Any], trial: Trial | None) -> list[str]:
        spec, diagnostics, notes = self._recording.spec, learned.get("diagnostics", {}), []
        if axes := diagnostics.get("undetermined"):
            notes.append(f"{' and '.join(axes)} could not be determined: {diagnostics['reason']}")
        notes += trial_notes(trial) if trial else []
        given = {name for sensor in spec.sensors.values() for name in sensor.effects or ()}
        covariates = named(self._recording.extras, "covariate")
        if not references(spec) and (idle := [name for name in covariates if name not in given]):
            notes.append(f"the effect of {listed(idle, 8)} is learned only beside a reference; pass --reference")
        return notes

    def _headline(self, fusion: Fusion) -> str:
        first, last = self._recording.span
        span = ""
        if self._recording.timed and are_dates(first, last):
            start, end = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time) for time in (first, last))
            span = f" from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
        total = self._statuses.total()
        shares = ", ".join(f"{share(count / total)} {status}" for status, count in self._statuses.most_common())
        return (
            f"{'Smoothed' if fusion.smooth else 'Fused'} {fusion.rows:,} row{'s' * (fusion.rows != 1)}{span}: {shares}"
        )

    def _units(self, several: bool) -> list[str]:
        if is_geographic(self._recording.spec):
            return ["Unit: degrees for lat, lon and their std; otherwise metres and seconds, as for the noises above"]
        units = {channel: self._recording.unit(channel) for _, channel in self._recording.columns}
        known = [f"{channel} in " * several + unit for channel, unit in units.items() if unit]
        return [f"Unit: {', '.join(known)}"] if known else []

    def _figures(self, column: Column, found: _Found, *, gains: bool, lags: bool) -> dict[str, str]:
        """By heading."""
        name, channel = column
        offset = found.offset
        if not gains and offset is not None and found.gain is not None:
            # An offset is at a signal of zero. Without its gain beside it, it is of use only where the signal is.
            offset += (found.gain - 1) * self._levels.get(channel, 0.0)
        lag = found.lag if found.lag or lags else None
        covariates, sensors = named(self._recording.extras, "covariate"), self._recording.spec.sensors
        sensor, kinds = sensors.get(name), any(other.measures for other in sensors.values())
        return {
            "measures": (sensor.measures if sensor else None) or ("position" if kinds else "-"),
            "noise (std)": figure(found.std, ".3g"),
            "std scale": figure(found.std_scale, ".3g"),
            "offset": figure(offset, "+.4g" if gains else "+.3g"),
            "gain": figure(found.gain if gains else None, ".4g"),
            "lag (s)" if self._recording.timed else "lag (steps)": three_digits(lag),
            **{f"effect of {it}": figure(found.effects.get(it), "+.3g") for it in covariates},
            "mean weight": figure(self._weight(name, channel), ".2f"),
            "status": found.status + self._history(name),
        }

    def _history(self, sensor: str) -> str:
        """The faults that lasted for at least a hundredth of the rows."""
        total = self._statuses.total()
        status, since = self._changes.get(sensor, ("ok", 0))
        spells = (self._spells[sensor] + Counter({status: total - since})).most_common()
        faults = [f"{name} {share(rows / total)}" for name, rows in spells if name != "ok" and 100 * rows >= total]
        return f" ({', '.join(faults)} of the rows)" if faults else ""

    def _weight(self, sensor: str, channel: str) -> float | None:
        # A state-space model weighs by state, not by channel, so take all states together.
        sums = [self._weights[channel]] if channel in self._weights else list(self._weights.values())
        total = sum(sum(by_sensor.values()) for by_sensor in sums)
        return sum(by_sensor.get(sensor, 0.0) for by_sensor in sums) / total if total else None
