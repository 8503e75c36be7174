"""The picture for `--plot`: readings, estimate and band above, weights below, for each channel."""

import warnings
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np

from sensorfuse import Result, SensorfuseError, Spec
from sensorfuse.arrays import Vector
from sensorfuse.batch import Batch
from sensorfuse.spec import DEFAULT_CHANNEL
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.summary import are_dates, printable

FORMATS = ("png", "svg", "pdf")
_BINS = 1500  # about one for each pixel
_MOST_PANELS = 8


def picture_format(name: str) -> str:
    """Checked before the work starts."""
    suffix = Path(name).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise SensorfuseError(f"--plot {name}: the name must end in " + ", ".join(f".{kind}" for kind in FORMATS))
    if find_spec("matplotlib") is None:
        raise SensorfuseError("--plot needs Matplotlib: pip install 'sensorfuse[plot]'")
    return suffix


class Trace:
    """A column of any length, kept as the mean and the extremes in each of a fixed number of spans of time."""

    def __init__(self) -> None:
        self._count, self._time, self._sum = np.zeros((3, _BINS))
        self.low, self.high = np.full((2, _BINS), np.nan)

    def add(self, bins: Any, time: Vector, values: Vector) -> None:
        known = np.isfinite(values)
        bins, values = bins[known], values[known]
        self._count += np.bincount(bins, minlength=_BINS)
        self._time += np.bincount(bins, time[known], _BINS)
        self._sum += np.bincount(bins, values, _BINS)
        np.fmin.at(self.low, bins, values)
        np.fmax.at(self.high, bins, values)

    def points(self) -> tuple[Vector, Vector, Vector, Vector]:
        """Time, mean, lowest and highest of the spans that have values."""
        used = self._count > 0
        count = self._count[used]
        return self._time[used] / count, self._sum[used] / count, self.low[used], self.high[used]


class Plot:
    def __init__(self, recording: Recording, spec: Spec) -> None:
        self._recording, self._spec = recording, spec
        self._first, self._last = recording.span
        self._dated = recording.timed and are_dates(self._first, self._last)
        self._traces: dict[tuple[str, str, str], Trace] = defaultdict(Trace)  # by kind, channel and sensor
        self._sensors = sorted({sensor for sensor, _ in recording.columns})
        if not recording.timed:
            self._first, self._last = 0, self._last - self._first

    def add(self, batch: Batch, result: Result) -> None:
        time = result.time.astype(np.float64)
        read_at = time if batch.time is None else batch.time
        bins = self._bins(read_at)
        for (sensor, channel), values in zip(batch.columns, batch.values.T, strict=False):
            self._traces["reading", channel, sensor].add(bins, read_at, values)
        bins = self._bins(time)
        for channel, estimate in result.estimate.items():
            for kind, reach in (("estimate", 0), ("below", -2), ("above", 2)):
                values = estimate + reach * result.std[channel] if reach else estimate
                self._traces[kind, channel, ""].add(bins, time, values)
        for sensor, channels in result.weights.items():
            for channel, weights in channels.items():
                self._traces["weight", channel, sensor].add(bins, time, weights)

    def save(self, stream: IO[bytes], kind: str) -> None:
        import matplotlib as mpl
        from matplotlib.figure import Figure

        drawn = [channel for role, channel, _ in self._traces if role == "estimate"]
        channels = list(dict.fromkeys(drawn + [channel for _, channel in self._recording.columns]))[:_MOST_PANELS]
        style: Any = {"text.parse_math": False, "date.converter": "concise", "axes.grid": True, "grid.alpha": 0.25}
        with mpl.rc_context(style | {"axes.spines.top": False, "axes.spines.right": False}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            figure = Figure(figsize=(12, 1.5 + 4.5 * len(channels)), layout="constrained")
            axes = figure.subplots(2 * len(channels), sharex=True, height_ratios=[3, 1] * len(channels))
            for channel, upper, lower in zip(channels, axes[::2], axes[1::2], strict=True):
                self._draw_values(upper, channel)
                self._draw_weights(lower, channel)
            axes[-1].set_xlabel("time (UTC)" if self._dated else "time (s)" if self._recording.timed else "step")
            figure.savefig(stream, format=kind, dpi=120)

    def _bins(self, time: Vector) -> Any:
        share = (time - self._first) / ((self._last - self._first) or 1.0)
        return np.clip(share * _BINS, 0, _BINS - 1).astype(np.intp)

    def _points(self, kind: str, channel: str, sensor: str = "") -> tuple[Any, Vector, Vector, Vector]:
        time, *values = self._traces[kind, channel, sensor].points()
        return np.rint(time * 1e3).astype("datetime64[ms]") if self._dated else time, values[0], values[1], values[2]

    def _draw_values(self, axes: Any, channel: str) -> None:
        legend = []
        for place, sensor in enumerate(self._sensors):
            time, _, low, high = self._points("reading", channel, sensor)
            if len(time):
                spread = low < high
                times, values = np.concatenate([time, time[spread]]), np.concatenate([low, high[spread]])
                legend.append((axes.plot(times, values, ".", ms=2.5, alpha=0.55, color=f"C{place}")[0], sensor))
        time, estimate, _, _ = self._points("estimate", channel)
        if len(time):
            legend.append((axes.plot(time, estimate, color="black", lw=1.1)[0], "estimate"))
            # The first rows' band can be wide enough to flatten the rest, so it has no say in the limits.
            axes.set_ylim(axes.get_ylim())
            (time, _, low, _), (_, _, _, high) = self._points("below", channel), self._points("above", channel)
            legend.append((axes.fill_between(time, low, high, color="black", alpha=0.2, lw=0), "± 2 std"))
        if legend:
            handles, labels = zip(*legend[-20:], strict=True)
            names = [printable(label)[:40] for label in labels]
            axes.legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=4)
        declared = self._spec.channels[channel].unit if channel in self._spec.channels else None
        unit = declared or self._recording.unit(channel)
        name = "reading" if channel == DEFAULT_CHANNEL else channel
        axes.set_ylabel(printable(f"{name} ({unit})" if unit else name))

    def _draw_weights(self, axes: Any, channel: str) -> None:
        for place, sensor in enumerate(self._sensors):
            time, weights, _, _ = self._points("weight", channel, sensor)
            axes.plot(time, weights, color=f"C{place}", lw=1)
        low, high = axes.get_ylim()
        axes.set(ylabel="weight", ylim=(min(low, -0.03), max(high, 1.03)))
