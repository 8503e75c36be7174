"""Which tracks are fused under `attitude` and `equations`: those that are named after the spec's sensors and inputs."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from sensorfuse.engine import Column
from sensorfuse.errors import BatchError
from sensorfuse.offers import Offers
from sensorfuse.spec import DEFAULT_CHANNEL
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.moving import Columns, asked_for, joined
from sensorfuse_app.inputs.files.names import VALUE_COLUMNS, fold
from sensorfuse_app.inputs.files.naming import Track, listed, short_names
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.units import as_unit

_JOINTS = (".", "_", " ", "")  # between a sensor and its channel
_INERTIAL_UNIT = re.compile(r"(?<=[xyz])[_ ][(\[]?(g|gauss)[)\]]?$", re.IGNORECASE)  # elsewhere these are no units
_RATES = ("rad/s", "°/s")


def inputs(tracks: list[Track], offered: Offers, notes: list[str]) -> list[tuple[str, Track]]:
    """In a long table, an input's column has a part in every sensor's rows."""
    names = {prefix + name: name for name in offered.controls for prefix in ("", "control.")}
    found: dict[str, list[Track]] = defaultdict(list)
    for track in tracks:
        if name := _called(track, [name for name in names if name not in offered.spec.sensors]):
            found[names[name]].append(track)
    if absent := [name for name in offered.controls if name not in found]:
        notes.append(f"no column was taken for the input {listed(absent, 8)}; an input is 0 until it has a value")
    return [(name, own[0]._replace(series=[one for it in own for one in it.series])) for name, own in found.items()]


def declared_columns(
    tracks: list[Track], offered: Offers, options: Options, alike: Callable[[list[Track]], Columns]
) -> Columns:
    """`alike` names tracks that are plainly one quantity, and refuses others."""
    live, sensors = asked_for([track for track in tracks if track.readings], options), offered.spec.sensors
    names = dict(_spellings(offered))
    columns = [(names[name], track) for track in live if (name := _called(track, names))]
    # Unless it is asked for, a column that is called as a state may well be the truth, or an earlier result.
    if options.columns or not sensors:
        rest = [track for track in live if not _called(track, names)]
        columns += _newcomers(rest, offered, None if options.columns else alike)
    if not columns:
        wanted = [f"{name}_x" for name in sensors] if offered.vector else list(sensors or offered.estimates)
        there = listed(list(dict.fromkeys(track.parts.key or track.parts.column for track in tracks)), 8)
        raise BatchError(
            f"no column ({there}) is named as the spec has it ({listed(wanted, 8)}); rename one or the other"
        )
    if offered.vector:
        _check_vectors(columns, offered)
    return joined(columns)


def _spellings(offered: Offers) -> Iterable[tuple[str, Column]]:
    for name, sensor in offered.spec.sensors.items():
        own = offered.channels(name)
        channels = own if offered.vector or sensor.channels or sensor.measures else (*own, *offered.estimates)
        yield from ((name + joint + channel, (name, channel)) for channel in channels for joint in _JOINTS)
    # These come last, so that the sensor `a_x` is not taken for a channel of `a`.
    for name in offered.spec.sensors:
        if len(own := offered.channels(name)) == 1:
            yield name, (name, own[0])


def _called(track: Track, names: Collection[str]) -> str | None:
    """The name that its column has; or its rows or file have, with or without the column's."""
    file, key, column = track.series[0].parts
    bare, owner = (_INERTIAL_UNIT.sub("", split_unit(_INERTIAL_UNIT.sub("", it))[0]) for it in (column, key or file))
    own = [column, bare, f"{owner}.{bare}", *[key or file, owner] * (fold(bare) in VALUE_COLUMNS)]
    folded = {fold(name): name for name in names}
    exact = (name for name in own if name in names)
    return next(exact, None) or next((folded[fold(name)] for name in own if fold(name) in folded), None)


def _newcomers(tracks: list[Track], offered: Offers, alike: Callable[[list[Track]], Columns] | None) -> Columns:
    """Sensors that the spec does not name read the estimate that they are called after, or the only state."""
    columns: Columns = []
    for name, track in zip(short_names([track.parts for track in tracks]), tracks, strict=True):
        sensor, _, channel = (name := split_unit(name)[0]).rpartition(".")
        column = (sensor, channel) if sensor and channel in offered.estimates else (name, DEFAULT_CHANNEL)
        if offered.reads(column):
            columns.append((column, track))
    named = [(column, track) for column, track in columns if not set(column).isdisjoint(offered.estimates)]
    if not (alike and columns):
        return columns
    return named or [((sensor, DEFAULT_CHANNEL), track) for (sensor, _), track in alike([it for _, it in columns])]


def _check_vectors(columns: Columns, offered: Offers) -> None:
    found = {column for column, _ in columns}
    for (sensor, _), track in columns:
        if missing := [f"{sensor}_{axis}" for axis in offered.vector if (sensor, axis) not in found]:
            raise BatchError(
                f"{sensor!r:.60} needs x, y and z, but no readings are called {missing[0]!r:.60}; add them"
            )
        given = offered.spec.sensors[sensor].unit
        if track.unit in _RATES and given and as_unit(given) != track.unit:
            raise BatchError(
                f"{track.parts.column!r:.60} is in {track.unit}, but the spec gives {sensor!r:.60} the `unit` "
                f"{given!r:.60}; correct one of them"
            )
