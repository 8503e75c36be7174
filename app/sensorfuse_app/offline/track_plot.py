"""A moving thing's track in the plane, true to scale, with the readings and error ellipses."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorfuse import Result, Spec
from sensorfuse.arrays import Matrix, Vector
from sensorfuse.batch import Batch
from sensorfuse.spec import MotionModel
from sensorfuse_app.offline.plane import east_and_north, metres_in_a_degree
from sensorfuse_app.offline.text import draw_legend, with_unit
from sensorfuse_app.offline.thinning import Thinned

_REACH = math.sqrt(-2 * math.log(0.05))  # standard deviations: in a plane, this far holds 95% of the errors
_CIRCLE = np.array([np.cos(angles := np.linspace(0, 2 * np.pi, 48)), np.sin(angles)])
_ELLIPSES = 30  # at even times
_CLOSE = 8  # the close-up's half width, in the usual ellipse's
_MARGIN = 0.06  # of the track's extent


def has_plane(spec: Spec) -> bool:
    """Angles have none."""
    axes = spec.model.axis_names if isinstance(spec.model, MotionModel) else ()
    return len(axes) > 1 and not any(channel.wrap for channel in spec.channels.values())


class TrackPlot:
    def __init__(self, spec: Spec, model: MotionModel) -> None:
        self._spec, self._geographic, self._axes = spec, model.geographic, model.axis_names[:2]
        self._track = Thinned()  # time, the two axes, then their variances with the covariance between them
        self._fixes: dict[str, Thinned] = defaultdict(Thinned)
        self._origin = 0.0, 0.0

    def add_result(self, result: Result) -> None:
        (first, second), covariance = self._axes, result.covariance
        assert covariance
        places = [result.time, result.estimate[first], result.estimate[second]]
        placed = np.isfinite(places).all(axis=0)
        spreads = covariance[first][first], covariance[first][second], covariance[second][second]
        self._track.add(*(column[placed] for column in (*places, *spreads)))

    def errors(self, result: Result) -> Vector:
        """The larger of the two axes' standard deviations."""
        stds = np.array([result.std[axis] for axis in self._axes])
        return np.asarray((stds * metres_in_a_degree(result.estimate["lat"]) if self._geographic else stds).max(axis=0))

    def add_readings(self, batch: Batch) -> None:
        readings = dict(zip(batch.columns, batch.values.T, strict=False))
        for sensor in dict.fromkeys(sensor for sensor, _ in batch.columns):
            measures = self._spec.sensors[sensor].measures if sensor in self._spec.sensors else None
            if measures in (None, "position") and all((sensor, axis) in readings for axis in self._axes):
                fixes = np.array([readings[sensor, axis] for axis in self._axes])
                self._fixes[sensor].add(*fixes[:, np.isfinite(fixes).all(axis=0)])

    def draw(self, figure: Any, colours: Mapping[str, str]) -> None:
        if not self._track:
            figure.text(0.5, 0.5, "The readings do not tell where it is.", ha="center")
            return
        rows = self._track.columns
        self._origin = rows[1, 0], rows[2, 0]
        path, (whole, close) = self._in_plane(rows[1:3]), figure.subplots(1, 2, width_ratios=[3, 2])
        anchors = {name: self._in_plane(np.array(it.at[:2])) for name, it in self._spec.sensors.items() if it.at}
        corners = np.column_stack([path, *anchors.values()])
        middle = rows.shape[1] // 2
        radius = _CLOSE * _usual_radius([self._ellipse(rows[:, row]) for row in _spread(rows[0], _ELLIPSES)])
        near = np.flatnonzero((np.abs(path - path[:, [middle]]) < radius).all(axis=0))
        for axes, shown, size in ((whole, np.arange(rows.shape[1]), 2.5), (close, near, 5)):
            ellipses = [self._ellipse(rows[:, row]) for row in shown[_spread(rows[0, shown], _ELLIPSES)]]
            legend = self._draw_view(axes, path, ellipses, anchors, colours, size)
        margin = max(_MARGIN * np.ptp(corners, axis=1).max(), radius)
        _frame(whole, corners.min(axis=1) - margin, corners.max(axis=1) + margin)
        _frame(close, path[:, middle] - radius, path[:, middle] + radius)
        whole.plot(*(path[:, [middle]] + radius * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])), "k:", lw=0.8)
        start = "start at {:.5f}°, {:.5f}°".format(*self._origin)
        whole.set_title(start if self._geographic else "track", loc="left", fontsize="medium")
        close.set_title("close-up, halfway", loc="left", fontsize="medium")
        draw_legend(close, legend)

    def _draw_view(
        self,
        axes: Any,
        path: Matrix,
        ellipses: list[Matrix],
        anchors: Mapping[str, Matrix],
        colours: Mapping[str, str],
        size: float,
    ) -> list[tuple[Any, str]]:
        """Returns the legend's entries."""
        legend = []
        for sensor, fixes in sorted(self._fixes.items()):
            if fixes:
                dots = axes.plot(*self._in_plane(fixes.columns), ".", ms=size, alpha=0.6, color=colours[sensor])
                legend.append((dots[0], sensor))
        for sensor, place in anchors.items():
            legend.append((axes.plot(*place, "s", color=colours.get(sensor, "grey"))[0], sensor))
        legend.append((axes.plot(*path, color="black", lw=1.1)[0], "estimate"))
        legend.append((axes.plot(*path[:, 0], "o", color="black", mfc="white")[0], "start"))
        drawn = [axes.fill(*ellipse, fc=(0, 0, 0, 0.06), ec=(0, 0, 0, 0.45), lw=0.6)[0] for ellipse in ellipses]
        axes.set(xlabel=self._label(0), ylabel=self._label(1))
        return legend + [(one, "95% ellipse") for one in drawn[:1]]

    def _label(self, place: int) -> str:
        if self._geographic:
            return ("east (m)", "north (m)")[place]
        name = self._axes[place]
        return with_unit(name, self._spec.channels[name].unit if name in self._spec.channels else None)

    def _in_plane(self, places: Matrix) -> Matrix:
        return east_and_north(places[0], places[1], self._origin) if self._geographic else places

    def _ellipse(self, row: Matrix) -> Matrix:
        variances, directions = np.linalg.eigh(np.nan_to_num([row[3:5], row[4:6]]))
        return self._in_plane(row[1:3, None] + _REACH * directions * np.sqrt(variances.clip(0)) @ _CIRCLE)


def _spread(time: Matrix, count: int) -> Any:
    """Up to that many rows, at even times."""
    return np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], count)).clip(max=len(time) - 1))


def _usual_radius(ellipses: list[Matrix]) -> float:
    return float(np.median([np.ptp(ellipse, axis=1).max() / 2 for ellipse in ellipses])) or 1.0


def _frame(axes: Any, low: Matrix, high: Matrix) -> None:
    """Show at least this much, at one scale. A wild reading has no say in it."""
    axes.ignore_existing_data_limits = True
    axes.update_datalim([low, high])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
