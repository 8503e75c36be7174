"""The picture for `--plot`: each channel's readings, estimate, band and weights; a track; a calibration."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np

from sensorfuse import Result, SensorfuseError
from sensorfuse.arrays import Vector
from sensorfuse.engine import Column
from sensorfuse.spec import DEFAULT_CHANNEL, MotionModel
from sensorfuse_app.inputs.files.axes import is_geographic
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.inputs.files.references import is_calibrated
from sensorfuse_app.offline.calibration import Line, covariates_of, references, with_covariates_held
from sensorfuse_app.offline.comparison import BAND
from sensorfuse_app.offline.text import draw_legend, with_unit
from sensorfuse_app.offline.track_plot import TrackPlot, has_plane
from sensorfuse_app.offline.trial import Trial
from sensorfuse_app.offline.trial_plot import draw_trial
from sensorfuse_app.wording import are_dates

FORMATS = ("png", "svg", "pdf")
_BINS = 1500  # about one for each pixel
_MOST_PANELS = 8
_FENCE = 1.5  # times the range of the estimate and of most readings, as in a box plot
_WIDTH, _HIGH, _LOW, _PLANE, _LABELS = 12, 3.75, 1.25, 6, 1  # inches

Panel = tuple[float, Callable[[Any], None]]  # its height, and what draws it


def picture_format(name: str) -> str:
    """Checked before the work starts."""
    suffix = Path(name).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise SensorfuseError(f"--plot {name}: the name must end in " + ", ".join(f".{kind}" for kind in FORMATS))
    if find_spec("matplotlib") is None:
        raise SensorfuseError("--plot needs Matplotlib: pip install 'sensorfuse[plot]'")
    return suffix


def fences(estimate: Vector, readings: list[Vector]) -> tuple[float, float]:
    """A reading beyond these would flatten the picture, and is shown as an arrow at its edge."""
    usual = np.concatenate([estimate, *(np.quantile(values, [0.1, 0.9], method="nearest") for values in readings)])
    if not len(usual) or not (reach := _FENCE * float(np.ptp(usual))):
        return -np.inf, np.inf
    return usual.min() - reach, usual.max() + reach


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
    def __init__(self, recording: Recording) -> None:
        self._recording, self._spec = recording, recording.spec
        self._first, self._last = recording.span
        self._dated = recording.timed and are_dates(self._first, self._last)
        self._traces: dict[tuple[str, str, str], Trace] = defaultdict(Trace)  # by kind, channel and sensor
        sensors = sorted({sensor for sensor, _ in recording.columns})
        self._colours = {sensor: f"C{place}" for place, sensor in enumerate(sensors)}
        self._motion = model = self._spec.model if isinstance(self._spec.model, MotionModel) else None
        self.track = TrackPlot(self._spec, model) if model and has_plane(self._spec) else None
        trusted = references(self._spec)
        others = [sensor for sensor in sensors if sensor not in trusted]
        # As they read, these may be in any unit.
        self._calibrated = {sensor for sensor in others if trusted or is_calibrated(self._spec, sensor)}
        if not recording.timed:
            self._first, self._last = 0, self._last - self._first

    def add(self, result: Result) -> None:
        time = result.time.astype(np.float64)
        bins = self._bins(time)
        for channel, estimate in result.estimate.items():
            for kind, reach in (("estimate", 0), ("below", -BAND), ("above", BAND)):
                values = estimate + reach * result.std[channel] if reach else estimate
                self._traces[kind, channel, ""].add(bins, time, values)
        for sensor, channels in result.weights.items():
            for channel, weights in channels.items():
                self._traces["weight", channel, sensor].add(bins, time, weights)
        if self.track:
            self.track.add_result(result)
            settled = np.array(result.status) != "warming_up"  # the first rows' can be wide enough to flatten the rest
            self._traces["error", "", ""].add(bins, time, np.where(settled, self.track.errors(result), np.nan))

    def save(self, stream: IO[bytes], kind: str, learned: dict[str, Any], trial: Trial | None) -> None:
        import matplotlib as mpl
        from matplotlib.figure import Figure

        self._add_readings(learned)
        panels = self._panels()
        parts: list[Panel] = [(sum(height for height, _ in panels) + _LABELS, partial(self._draw_in_time, panels))]
        if self.track:
            parts.insert(0, (_PLANE, partial(self.track.draw, colours=self._colours)))
        if trial and any(sample.pairs for sample in trial.samples.values()):
            parts.append((_PLANE, partial(draw_trial, trial, self._recording, learned, self._colours)))
        heights = [height for height, _ in parts]
        style: Any = {"text.parse_math": False, "date.converter": "concise", "axes.grid": True, "grid.alpha": 0.25}
        with mpl.rc_context(style | {"axes.spines.top": False, "axes.spines.right": False}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
            places = figure.subfigures(len(parts), squeeze=False, height_ratios=heights)
            for (_, draw), place in zip(parts, places[:, 0], strict=True):
                draw(place)
            figure.savefig(stream, format=kind, dpi=120)

    def _add_readings(self, learned: dict[str, Any]) -> None:
        steps = 0
        for batch in with_covariates_held(self._recording.batches()):
            time = steps + np.arange(len(batch.values), dtype=np.float64) if batch.time is None else batch.time
            bins, steps = self._bins(time), steps + len(time)
            for column, values in zip(batch.columns, batch.values.T, strict=False):
                if column[0] in self._calibrated:
                    values = Line.of(learned, column, batch.columns).corrected(values, covariates_of(batch))
                self._traces["reading", self._shown_as(column), column[0]].add(bins, time, values)
            if self.track:
                self.track.add_readings(batch)

    def _shown_as(self, column: Column) -> str:
        """The estimate that its readings are of, or else a name for them."""
        sensor, channel = column
        if self._motion is None:
            return channel
        measures = (self._spec.sensors[sensor].measures if sensor in self._spec.sensors else None) or "position"
        axis = self._motion.axis_names[0] if channel == DEFAULT_CHANNEL else channel
        return {"position": axis, "velocity": f"{axis}_velocity", "acceleration": f"{axis}_acceleration"}.get(
            measures, measures
        )

    def _panels(self) -> list[Panel]:
        """Those with time along the bottom."""
        weighted, estimated, read = (
            list(dict.fromkeys(channel for role, channel, _ in self._traces if role == kind))
            for kind in ("weight", "estimate", "reading")
        )
        channels = [name for name in estimated if self._motion is None or name in (*weighted, *read)]
        panels: list[Panel] = []
        if self.track:
            panels = [(_LOW, self._draw_errors), (_LOW, partial(self._draw_weights, channels[0]))]
            channels, read = weighted[2:], []
        for channel in list(dict.fromkeys(channels + read))[:_MOST_PANELS]:
            panels.append((_HIGH, partial(self._draw_values, channel)))
            panels += [(_LOW, partial(self._draw_weights, channel))] * (channel in weighted)
        return panels

    def _draw_in_time(self, panels: list[Panel], figure: Any) -> None:
        heights = [height for height, _ in panels]
        column = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        for (_, draw), axes in zip(panels, column, strict=True):
            draw(axes)
        column[-1].set_xlabel("time (UTC)" if self._dated else "time (s)" if self._recording.timed else "step")

    def _bins(self, time: Vector) -> Any:
        share = (time - self._first) / ((self._last - self._first) or 1.0)
        return np.clip(share * _BINS, 0, _BINS - 1).astype(np.intp)

    def _points(self, kind: str, channel: str, sensor: str = "") -> tuple[Any, Vector, Vector, Vector]:
        time, *values = self._traces[kind, channel, sensor].points()
        return np.rint(time * 1e3).astype("datetime64[ms]") if self._dated else time, values[0], values[1], values[2]

    def _draw_values(self, channel: str, axes: Any) -> None:
        legend, dots = [], {}
        for sensor in self._colours:
            time, _, low, high = self._points("reading", channel, sensor)
            if len(time):
                spread = low < high
                dots[sensor] = np.concatenate([time, time[spread]]), np.concatenate([low, high[spread]])
        time, estimate, _, _ = self._points("estimate", channel)
        lowest, highest = fences(estimate, [values for _, values in dots.values()])
        for sensor, (times, values) in dots.items():
            colour, shown = self._colours[sensor], (values >= lowest) & (values <= highest)
            label = sensor[:28] + ", calibrated" if sensor in self._calibrated else sensor
            legend.append((axes.plot(times[shown], values[shown], ".", ms=2.5, alpha=0.55, color=colour)[0], label))
            for beyond, edge, arrow in ((values < lowest, 0.015, "v"), (values > highest, 0.985, "^")):
                if beyond.any():
                    at_edge = {"transform": axes.get_xaxis_transform(), "scaley": False}
                    axes.plot(times[beyond], np.full(beyond.sum(), edge), arrow, ms=5, color=colour, **at_edge)
        if len(time):
            legend.append((axes.plot(time, estimate, color="black", lw=1.1)[0], "estimate"))
            # The first rows' band can be wide enough to flatten the rest, so it has no say in the limits.
            axes.set_ylim(axes.get_ylim())
            (time, _, low, _), (_, _, _, high) = self._points("below", channel), self._points("above", channel)
            legend.append((axes.fill_between(time, low, high, color="black", alpha=0.2, lw=0), f"± {BAND:g} std"))
        draw_legend(axes, legend, markerscale=4)
        axes.set_ylabel(with_unit("reading" if channel == DEFAULT_CHANNEL else channel, self._recording.unit(channel)))

    def _draw_errors(self, axes: Any) -> None:
        time, _, _, highest = self._points("error", "")
        axes.plot(time, highest, color="black", lw=1)
        axes.set(ylabel="std (m)" if is_geographic(self._spec) else "std", ylim=(0, None))

    def _draw_weights(self, channel: str, axes: Any) -> None:
        for sensor, colour in self._colours.items():
            time, weights, _, _ = self._points("weight", channel, sensor)
            axes.plot(time, weights, color=colour, lw=1)
        low, high = axes.get_ylim()
        if self.track:  # a sensor of rates has no other mark in the picture
            draw_legend(axes, list(zip(axes.lines, self._colours, strict=True)))
        axes.set(ylabel="weight", ylim=(min(low, -0.03), max(high, 1.03)))
