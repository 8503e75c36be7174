"""The short report at the end: what was learned about each sensor, how the files were read, and what was left out."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse import Result
from sensorfuse.engine import Column
from sensorfuse_app.inputs.files.recording import Recording

_PLAIN_GAIN = 0.05  # a gain this far from 1 is shown even if the signal moves too little for it to exceed the noise


def are_dates(first: float, last: float) -> bool:
    """Whether times are Unix seconds rather than seconds since a logger was switched on."""
    return 1e8 < max(abs(first), abs(last)) < 6e10


def printable(text: str) -> str:
    """Users' text without what would steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class _Found(NamedTuple):
    """What `learned` says of one sensor on one channel."""

    status: str
    std: float | None
    offset: float | None
    gain: float | None
    lag: float | None
    gain_matters: bool

    @classmethod
    def of(cls, column: Column, learned: dict[str, Any], columns: Sequence[Column]) -> Self:
        name, channel = column
        sensor = learned["sensors"].get(name, {})
        channels = sensor.get("channels") or [other for owner, other in columns if owner == name]
        place = channels.index(channel) if channel in channels else 0
        noise = sensor.get("noise")
        std = math.sqrt(max(noise[place][place], 0)) if isinstance(noise, list) else None
        picked = (one[place] if isinstance(one, list) else one for one in map(sensor.get, ("offset", "gain", "lag")))
        offset, gain, lag = (one if isinstance(one, int | float) else None for one in picked)
        matters = gain not in (None, 1)
        # `auto` learns every gain, so none is exactly 1. Any other model has one only because the spec asks for it.
        spread = learned["model"].get("signal", {}).get(channel, {}).get("std")
        calibrated = any(one.get("reference") for one in learned["sensors"].values())
        if gain is not None and std is not None and spread is not None and not calibrated:
            matters = abs(gain - 1) >= _PLAIN_GAIN or abs(gain - 1) * spread > std
        return cls(sensor.get("status", "silent"), std, offset, gain, lag, matters)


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

    def text(self, learned: dict[str, Any], rows: int) -> str:
        recording = self._recording
        several = len({channel for _, channel in recording.columns}) > 1
        found = {column: _Found.of(column, learned, recording.columns) for column in recording.columns}
        gains, lags = any(one.gain_matters for one in found.values()), any(one.lag for one in found.values())
        lag_heading = "lag (s)" if recording.timed else "lag (steps)"
        headings = ["noise (std)", "offset", *["gain"] * gains, *[lag_heading] * lags, "mean weight"]
        table = [["sensor", *["channel"] * several, "readings", *headings, "status"]]
        counted = zip(recording.columns, recording.tracks, strict=False)
        previous = None
        for column, track in sorted(counted, key=lambda entry: entry[0]):
            figures = self._figures(column, found[column], gains=gains, lags=lags)
            table.append([*column[: 1 + several], f"{track.readings:,}", *figures])
            if column[0] == previous:  # a sensor has one status for all its channels
                table[-1][0] = table[-1][-1] = ""
            previous = column[0]
        replaced = [
            f"{count:,} of {sensor}'s readings, replaced by later ones in the same step; shorten `period` to use them"
            for sensor, count in self._replaced.items()
        ]
        lines = [self._headline(rows), "", *_aligned(table, 1 + several), ""]
        lines += [f"Read: {line}" for line in recording.understood()]
        lines += self._units(several)
        lines += [f"Skipped: {line}" for line in [*recording.skipped(), *replaced] or ["nothing"]]
        lines += [f"Note: {note}" for note in recording.notes]
        return "\n".join(map(printable, lines))

    def _headline(self, rows: int) -> str:
        first, last = self._recording.span
        span = ""
        if self._recording.timed and are_dates(first, last):
            start, end = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time) for time in (first, last))
            span = f" from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
        total = self._statuses.total()
        shares = ", ".join(f"{_share(count / total)} {status}" for status, count in self._statuses.most_common())
        return f"Fused {rows:,} row{'s' * (rows != 1)}{span}: {shares}"

    def _units(self, several: bool) -> list[str]:
        units = {channel: self._recording.unit(channel) for _, channel in self._recording.columns}
        known = [f"{channel} in " * several + unit for channel, unit in units.items() if unit]
        return [f"Unit: {', '.join(known)}"] if known else []

    def _figures(self, column: Column, found: _Found, *, gains: bool, lags: bool) -> list[str]:
        name, channel = column
        offset = found.offset
        if not gains and offset is not None and found.gain is not None:
            # An offset is at a signal of zero. Without its gain beside it, it is of use only where the signal is.
            offset += (found.gain - 1) * self._levels.get(channel, 0.0)
        return [
            _figure(found.std, ".3g"),
            _figure(offset, "+.3g"),
            *[_figure(found.gain, ".4g")] * gains,
            *[_figure(float(f"{found.lag:.3g}") if found.lag else None, "g")] * lags,
            _figure(self._weight(name, channel), ".2f"),
            found.status + self._history(name),
        ]

    def _history(self, sensor: str) -> str:
        """The faults that lasted for at least a hundredth of the rows."""
        total = self._statuses.total()
        status, since = self._changes.get(sensor, ("ok", 0))
        spells = (self._spells[sensor] + Counter({status: total - since})).most_common()
        faults = [f"{name} {_share(rows / total)}" for name, rows in spells if name != "ok" and 100 * rows >= total]
        return f" ({', '.join(faults)} of the rows)" if faults else ""

    def _weight(self, sensor: str, channel: str) -> float | None:
        # A state-space model weighs by state, not by channel, so take all states together.
        sums = [self._weights[channel]] if channel in self._weights else list(self._weights.values())
        total = sum(sum(by_sensor.values()) for by_sensor in sums)
        return sum(by_sensor.get(sensor, 0.0) for by_sensor in sums) / total if total else None


def _share(share: float) -> str:
    return "<1%" if share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def _figure(value: Any, form: str) -> str:
    return format(value, form) if isinstance(value, int | float) else "-"


def _aligned(table: Sequence[Sequence[str]], names: int) -> list[str]:
    """Names and the last column to the left, figures to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = ["<"] * names + [">"] * (len(widths) - names - 1) + ["<"]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)).rstrip()
        for row in table
    ]
