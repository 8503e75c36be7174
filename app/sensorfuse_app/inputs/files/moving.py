"""Which tracks are fused under a `motion` model, as which sensors and channels."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from sensorfuse.engine import Column
from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import DEFAULT_CHANNEL, MotionModel, Sensor, Spec
from sensorfuse_app.inputs.files.axes import ON_EARTH, axis_named, is_geographic
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.matching import matching
from sensorfuse_app.inputs.files.names import VALUE_COLUMNS, fold
from sensorfuse_app.inputs.files.naming import Track, listed, short_names
from sensorfuse_app.inputs.files.options import Options, split_list
from sensorfuse_app.inputs.files.series import Parts, Series

Columns = list[tuple[Column, Track]]

_BARE = ("speed", "range", "bearing")  # one number, whatever the axes
_EARTH_UNITS = {"speed": "m/s", "velocity": "m/s", "acceleration": "m/s²", "range": "m", "bearing": "°"}


def on_earth(spec: Spec, options: Options) -> Spec:
    """The spec under which a track in latitude and longitude is fused."""
    if is_geographic(spec):
        return spec
    if options.in_query or "model" in spec.model_fields_set:
        fix = "create the session with" if options.in_query else "leave the model out of the spec, or give it"
        raise BatchError(f"is a track on the Earth; {fix} {ON_EARTH}")
    return spec.model_copy(update={"model": MotionModel(kind="motion", geographic=True)})


def files_are_sensors(series: Sequence[Series], spec: Spec) -> bool:
    """Whether some file gives places and no name for their sensor."""
    return spec.model.kind == "motion" and any(axis_named(it.parts.column, spec) and not it.parts.key for it in series)


class Mover:
    def __init__(self, spec: Spec, model: MotionModel, options: Options) -> None:
        self._spec, self._model, self._options = spec, model, options
        self._sensors = {fold(name): name for name in spec.sensors}

    def columns(self, tracks: list[Track], alike: Callable[[list[Track]], Columns]) -> Columns:
        """`alike` names tracks that are plainly one quantity, and refuses others."""
        live = self._asked_for([track for track in tracks if track.readings])
        beside = Counter(_whose(track) for track in live if not track.optional)
        columns: Columns = []
        nameless: list[tuple[Parts, str, Track]] = []
        rest = []
        for track in live:
            owner, axis = self._split(track)
            if axis and (sensor := self._declared(owner)) is None:
                nameless.append((owner, axis, track))
            elif axis and sensor and self._measures(sensor) not in _BARE:
                columns.append(((sensor, axis), track))
            elif not axis and (sensor := self._bare_sensor(track, alone=beside[_whose(track)] == 1)):
                columns.append(((sensor, self._bare_channel(sensor)), track))
            elif not axis and not track.optional:
                rest.append(track)
        columns += self._newcomers(nameless, columns)
        if len(self._model.axis_names) == 1 and rest and (self._options.columns or not self._placing(columns)):
            names = short_names([track.parts for track in rest])
            named = list(zip(((name, DEFAULT_CHANNEL) for name in names), rest, strict=True))
            columns += named if self._options.columns else alike(rest)
        if not columns:
            raise self._unusable(tracks)
        for (sensor, _), track in columns:
            self._check_unit(sensor, track)
        return _joined(columns)

    def _asked_for(self, tracks: list[Track]) -> list[Track]:
        matches = {
            item: [track for track in tracks if fold(item) in map(fold, _whose(track))] or matching(item, tracks)
            for item in split_list(self._options.columns)
        }
        for item, found in matches.items():
            if not found:
                known = dict.fromkeys(part for track in tracks for part in track.parts if part)
                cause = f"no readings are called {item!r:.60}"
                raise BatchError(f"{self._options.spell('columns')}: {cause}; {suggest(item, known)}")
        return [track for track in tracks if not matches or any(track in found for found in matches.values())]

    def _split(self, track: Track) -> tuple[Parts, str | None]:
        """The axis that ends its name, and what is left of that name."""
        parts = track.series[0].parts
        field = "key" if parts.key and fold(parts.column) in VALUE_COLUMNS else "column"
        name = split_unit(getattr(parts, field))[0]
        if fold(name) not in self._sensors:
            for start, end in [(0, 0), *(joint.span() for joint in re.finditer("[._ ]", name))]:
                # Nobody said that `accel_x` is a position; a dot is how a sensor's channel is written.
                meant = not end or name[start] == "." or fold(name[:start]) in self._sensors
                if meant and (axis := axis_named(name[end:], self._spec)):
                    rest = (name[:start], "") if field == "key" else (parts.key, name[:start])
                    return Parts(track.parts.file or parts.file * (not any(rest)), *rest), axis
        return parts, None

    def _declared(self, owner: Parts) -> str | None:
        name = next(filter(None, reversed(owner)), "")
        return self._sensors.get(fold(name))

    def _bare_sensor(self, track: Track, *, alone: bool) -> str | None:
        """The sensor of the spec that its column is named after; or its rows or file, if it is their only reading."""
        file, key, column = track.series[0].parts
        column = split_unit(column)[0]
        owner, _, last = column.rpartition(".")
        sensor = self._sensors.get(fold(column))
        if not sensor and (whose := self._declared(Parts(file, key, owner))):
            meant = (alone and not owner and not track.optional) or fold(last) in (
                *VALUE_COLUMNS,
                self._measures(whose),
            )
            sensor = whose if meant else None
        return sensor if sensor and (self._measures(sensor) in _BARE or len(self._model.axis_names) == 1) else None

    def _bare_channel(self, sensor: str) -> str:
        return (self._spec.sensors[sensor].channels or [DEFAULT_CHANNEL])[0]

    def _newcomers(self, nameless: list[tuple[Parts, str, Track]], columns: Columns) -> Columns:
        """Places from one source without a name are those of the spec's one position sensor that lacks a column."""
        owners = list(dict.fromkeys(owner for owner, _, _ in nameless))
        names = [name or owner.file for name, owner in zip(short_names(owners), owners, strict=True)]
        taken = {sensor for (sensor, _), _ in columns}
        free = [name for name in self._spec.sensors if self._measures(name) == "position" and name not in taken]
        if len(owners) == len(free) == 1 and not any(owners[0][1:]):
            names = free
        return [((names[owners.index(owner)], axis), track) for owner, axis, track in nameless]

    def _placing(self, columns: Columns) -> bool:
        return any(self._measures(sensor) == "position" for (sensor, _), _ in columns)

    def _measures(self, sensor: str) -> str:
        return self._spec.sensors.get(sensor, Sensor()).measures or "position"

    def _check_unit(self, sensor: str, track: Track) -> None:
        due = _EARTH_UNITS.get(self._measures(sensor)) if self._model.geographic else None
        if due and track.unit not in (None, due) and self._spec.sensors[sensor].gain is None:
            raise BatchError(
                f"{track.parts.column!r:.60} is in {track.unit}, but a geographic model takes {due}; "
                f"convert it, or give {sensor!r:.60} a `gain` in the spec"
            )

    def _unusable(self, tracks: list[Track]) -> BatchError:
        axes = self._model.axis_names
        names = listed(list(dict.fromkeys(track.parts.column for track in tracks)), 8)
        return BatchError(
            f"no column ({names}) has readings for the `motion` model; call them {', '.join(axes)} or "
            f"{', '.join(f'SENSOR.{axis}' for axis in axes)}, and a speed, range or bearing as the spec does"
        )


def _whose(track: Track) -> tuple[str, str]:
    return track.series[0].parts[:2]


def _joined(columns: Columns) -> Columns:
    """A sensor of the spec may have its readings in several files."""
    groups: dict[tuple[Column, str], list[Track]] = defaultdict(list)
    for column, track in columns:
        groups[column, fold(track.parts.column)].append(track)
    return [
        (column, tracks[0]._replace(series=[series for track in tracks for series in track.series]))
        for (column, _), tracks in groups.items()
    ]
