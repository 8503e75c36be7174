"""Which tracks are fused, as which sensors, channels, controls and covariates."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorfuse.engine import Column, Extra
from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import DEFAULT_CHANNEL, GEOGRAPHIC_AXES, LONGEST_NAME, MotionModel, Spec, StateSpaceModel
from sensorfuse_app.inputs.files.axes import ON_EARTH, axis_named
from sensorfuse_app.inputs.files.choices import several_quantities
from sensorfuse_app.inputs.files.covariates import find_covariates
from sensorfuse_app.inputs.files.labels import Label, split_unit
from sensorfuse_app.inputs.files.likeness import Candidate, agree, conflict, counts_rows, families, named_alike
from sensorfuse_app.inputs.files.matching import matching, with_namesakes, without
from sensorfuse_app.inputs.files.moving import Mover
from sensorfuse_app.inputs.files.names import fold, is_grid, quantity_of
from sensorfuse_app.inputs.files.naming import Track, listed, short_names
from sensorfuse_app.inputs.files.options import Options, split_list
from sensorfuse_app.inputs.files.references import References, is_calibrated
from sensorfuse_app.inputs.files.source import MOST_COLUMNS
from sensorfuse_app.inputs.files.spool import Spool

_CONTROL = re.compile(r"(?:control\.)?(u\d+)")


class Selection(NamedTuple):
    columns: list[tuple[Column, Track]]
    extras: list[tuple[Extra, Track]]
    references: list[str]  # the sensors that the options name as such


def select(tracks: list[Track], spool: Spool, spec: Spec, options: Options, notes: list[str]) -> Selection:
    extras = [(Extra("control", name), track) for name, track in _controls(tracks, spec)]
    extras += [(Extra("covariate", name), track) for name, track in find_covariates(tracks, spec, options).items()]
    tracks = [track for track in tracks if track not in [extra for _, extra in extras]]
    if not tracks:
        raise BatchError("there are only covariates and controls; give each sensor a column")
    references = References(tracks, spec, options)
    chooser = _Chooser(tracks, spool, spec, options, notes, references)
    if isinstance(spec.model, MotionModel):
        columns = Mover(spec, spec.model, options).columns(tracks, chooser.unasked)
    else:
        columns = chooser.asked_for(options.columns) if split_list(options.columns) else chooser.unasked(tracks)
    for (sensor, channel), count in Counter(column for column, _ in columns).items():
        if count > 1 or max(len(sensor), len(channel)) > LONGEST_NAME:
            raise BatchError(f"{sensor!r:.60} names two columns or is over {LONGEST_NAME} characters long; rename it")
    _check_declared(columns, spec, notes)
    extras += [(Extra("std", *column), stds) for column, track in columns if (stds := track.stds)]
    return Selection(columns, extras, references.sensors(columns))


def _check_declared(columns: list[tuple[Column, Track]], spec: Spec, notes: list[str]) -> None:
    """A calibration that finds none of its sensors would pass their raw readings off as calibrated."""
    found = list(dict.fromkeys(sensor for (sensor, _), _ in columns))
    absent = [name for name in spec.sensors if name not in found]
    if len(absent) == len(spec.sensors) and _holds_calibration(spec):
        raise _unnamed(spec, found)
    if absent:
        notes.append(f"no column was taken for the spec's {listed(absent, 8)}")


def _holds_calibration(spec: Spec) -> bool:
    """Whether it has what a reference showed of its sensors, and so knows nothing of any other column."""
    return any(channel.calibration for channel in spec.channels.values())


def _unnamed(spec: Spec, names: list[str]) -> BatchError:
    return BatchError(
        f"no column is named after a sensor of the spec ({listed(list(spec.sensors), 8)}); "
        f"rename the columns ({listed(names, 8)}) or the sensors"
    )


def _controls(tracks: list[Track], spec: Spec) -> list[tuple[str, Track]]:
    if not isinstance(spec.model, StateSpaceModel) or spec.model.control is None:
        return []
    matches = [(_CONTROL.fullmatch(fold(track.parts.key or track.parts.column)), track) for track in tracks]
    return [(match[1], track) for match, track in matches if match and match[1] not in spec.sensors]


def _names(tracks: Sequence[Track]) -> list[str]:
    return short_names([track.parts for track in tracks])


class _Chooser:
    def __init__(
        self, tracks: list[Track], spool: Spool, spec: Spec, options: Options, notes: list[str], references: References
    ) -> None:
        self._tracks, self._references = tracks, references
        self._spool, self._spec, self._options, self._notes = spool, spec, options, notes
        self._sensors = {fold(name): name for name in spec.sensors}
        channels = [*spec.channels, *(name for sensor in spec.sensors.values() for name in sensor.channels or ())]
        self._channels = {fold(name): name for name in channels}

    def unasked(self, tracks: list[Track]) -> list[tuple[Column, Track]]:
        """All the tracks, provided that each channel's are plainly one quantity."""
        if not (main := [track for track in tracks if not track.optional]):
            names = listed(list(dict.fromkeys(repr(track.parts.column) for track in tracks)), 8)
            raise BatchError(
                f"the only numbers ({names}) seem to be counters, identifiers or coordinates; "
                f"if they are readings, name them with {self._options.spell('columns')}; if they are a track, "
                f"give a spec with {ON_EARTH}"
            )
        tracks = self._with_readings(main)
        columns = self._as_columns(tracks)
        declared = [(column, track) for column, track in columns if column[0] in self._spec.sensors]
        if declared:  # a reference may come back to sensors that a spec has calibrated
            declared += [entry for entry in columns if entry not in declared and self._references.among([entry[1]])]
        closed = self._spec.model.kind in ("arma", "state_space") or _holds_calibration(self._spec)
        if len(declared) == len(columns) or (declared and closed):
            return declared
        if self._sensors and closed:
            raise _unnamed(self._spec, _names(tracks))
        if len(channels := _by_channel(columns)) > 1:
            for own in channels:
                self._refuse_mixture(own, [Label("", track.unit) for track in own])
            return columns
        candidates = self._candidates(tracks)
        # Devices that each have the same several columns have them for different things, as a rule.
        mixed = 1 < len(_column_names(tracks)) < len(tracks)
        groups = families(candidates, mixed=mixed)
        groups = [one for one in groups if len(one) > 1 or not counts_rows(candidates[one[0]])] or groups
        if len(groups) == 1:
            self._doubt([tracks[place] for place in groups[0]])
            return [columns[place] for place in groups[0]]
        if len(declared) > 1 or any(is_calibrated(self._spec, sensor) for (sensor, _), _ in declared):
            return declared
        if self._references.among(tracks) and not mixed:
            self._references.refuse_strangers([[tracks[place] for place in group] for group in groups])
            return [columns[place] for place in sorted(place for group in groups for place in group)]
        raise self._unlike(tracks)

    def asked_for(self, text: str) -> list[tuple[Column, Track]]:
        tracks, matches = self._matches(text)
        for item, found in matches.items():
            if not found:
                main = [track for track in tracks if not track.optional] or tracks
                known = dict.fromkeys(part for track in main for part in track.parts[1:] if part)
                cause = f"no readings are called {item!r:.60}"
                raise BatchError(f"{self._options.spell('columns')}: {cause}; {suggest(item, known)}")
            # Whoever names each column may mean it; a word that takes in unlike ones was not meant to.
            self._refuse_mixture(found, _labels(found, by_file=False))
        if (columns := self._resolve(tracks, matches)) is None:
            return self.unasked(tracks)
        if len(channels := _by_channel(columns)) == 1:
            if left_out := self._references.left_out(channels[0]):
                columns = self._as_columns([*channels[0], *left_out])
                channels = _by_channel(columns)
            if len(matches) > 1 and any(len(found) > 1 for found in matches.values()):
                self._refuse_mixture(channels[0], [Label("", track.unit) for track in channels[0]])
            self._doubt(channels[0])
        return columns

    def _matches(self, text: str) -> tuple[list[Track], dict[str, list[Track]]]:
        """The tracks of the files and sensors that are named, or all; and among them those of each other item."""
        tracks = self._tracks
        items = [text] if fold(text) in _column_names(tracks) else split_list(text)
        whose = {fold(part) for track in tracks for part in track.parts[:2] if part}
        whose -= {fold(split_unit(track.parts.column)[0]) for track in tracks}
        if owners := {fold(item) for item in items} & whose:
            tracks = [track for track in tracks if owners.intersection(map(fold, track.parts[:2]))]
        matches = {item: matching(item, tracks) for item in items if fold(item) not in owners}
        named = Counter(id(track) for found in matches.values() for track in found)
        for item, found in matches.items():
            if found and f'"{item}"' not in text:
                wider = with_namesakes(item, found, tracks)
                # Whoever names one of the others too is naming them one by one.
                if sum(named[id(track)] for track in wider) == len(found):
                    matches[item] = wider
        return tracks, matches

    def _resolve(self, tracks: list[Track], matches: dict[str, list[Track]]) -> list[tuple[Column, Track]] | None:
        """None if sensors or files were named, but not which of their columns to fuse."""
        if not matches:
            main = [track for track in tracks if not track.optional] or tracks
            return self._as_columns(main) if len(_column_names(main)) == 1 else None
        if len(matches) > 1 and (channels := self._as_channels(matches)):
            return channels
        return self._as_columns(list({id(track): track for found in matches.values() for track in found}.values()))

    def _selects(self, text: str, group: list[Track]) -> bool:
        tracks, matches = self._matches(text)
        if not all(found and not conflict(_labels(found, by_file=False)) for found in matches.values()):
            return False
        channels = _by_channel(self._resolve(tracks, matches) or [])
        return len(channels) == 1 and {id(track) for track in channels[0] if track.readings} == set(map(id, group))

    def _as_channels(self, matches: dict[str, list[Track]]) -> list[tuple[Column, Track]]:
        """Each item as a channel, if some sensor has more than one of them."""
        everything = [track for found in matches.values() for track in found]
        if len(set(map(id, everything))) < len(everything):
            return []
        rests = [without(item, track) for item, found in matches.items() for track in found]
        sensors = [name or "unnamed" for name in short_names(rests)]
        if len(set(sensors)) in (1, len(sensors)):
            return []
        channels = [self._channels.get(fold(item), item) for item, found in matches.items() for _ in found]
        return list(zip(zip(map(self._sensor, sensors), channels, strict=True), everything, strict=True))

    def _as_columns(self, tracks: list[Track]) -> list[tuple[Column, Track]]:
        """A track called `sensor.channel` is that, if the spec or the other names bear it out."""
        names = _names(tracks)
        if len(tracks) == 1 and _holds_calibration(self._spec) and self._sensor(names[0]) not in self._spec.sensors:
            names = [self._sensors.get(fold(tracks[0].series[0].parts.file), names[0])]  # as it was among other files
        pairs = [name.rpartition(".")[::2] for name in names]
        gridded = is_grid(pairs) and all(name in track.parts[1:] for name, track in zip(names, tracks, strict=True))
        columns = []
        for name, (sensor, channel) in zip(names, pairs, strict=True):
            split = gridded or fold(sensor) in self._sensors or fold(channel) in self._channels
            if sensor and channel and split and self._sensor(name) not in self._spec.sensors:
                columns.append((self._sensor(sensor), self._channels.get(fold(channel), channel)))
            else:
                columns.append((self._sensor(name), self._only_channel(self._sensor(name))))
        return list(zip(columns, tracks, strict=True))

    def _sensor(self, name: str) -> str:
        if name in self._spec.sensors:
            return name
        return self._sensors.get(fold(name)) or self._sensors.get(fold(split_unit(name)[0]), name)

    def _only_channel(self, sensor: str) -> str:
        own = self._spec.sensors[sensor].channels if sensor in self._spec.sensors else None
        channels = own or list(self._spec.channels)
        return channels[0] if len(channels) == 1 else DEFAULT_CHANNEL

    def _with_readings(self, tracks: list[Track]) -> list[Track]:
        """An empty column is a silent sensor only if the spec names it, or its name is like the others'."""
        if not (live := [track for track in tracks if track.readings]):
            return tracks
        keys, columns = {track.parts.key for track in live}, {track.parts.column for track in live}
        return [
            track
            for track, ((sensor, _), _) in zip(tracks, self._as_columns(tracks), strict=True)
            if track.readings
            or (not track.parts.key and any(series.problem for series in track.series))
            or sensor in self._spec.sensors
            or _is_sibling(track, live[0], keys, columns)
        ]

    def _candidates(self, tracks: list[Track]) -> list[Candidate]:
        if len(tracks) > MOST_COLUMNS:
            raise BatchError(f"there are over {MOST_COLUMNS} sensors; choose with {self._options.spell('columns')}")
        places = {series.number: place for place, track in enumerate(tracks) for series in track.series}
        values = np.vstack([window.values for window in self._spool.windows(places, len(tracks), most=4)])
        return list(map(Candidate, _labels(tracks, by_file=True), values.T))

    def _refuse_mixture(self, tracks: list[Track], labels: list[Label]) -> None:
        """A spec that names sensors may relate their units, as a reference does."""
        declared = any(sensor in self._spec.sensors for (sensor, _), _ in self._as_columns(tracks))
        if self._spec.model.kind == "auto" and not (declared or self._references.among(tracks)) and conflict(labels):
            raise self._unlike(tracks)

    def _doubt(self, tracks: list[Track]) -> None:
        """Say so if what the user or the names put together does not look alike."""
        calibrated = any(is_calibrated(self._spec, sensor) for (sensor, _), _ in self._as_columns(tracks))
        if self._spec.model.kind != "auto" or len(tracks) == 1 or calibrated or self._references.among(tracks):
            return
        if len(units := sorted({track.unit for track in tracks if track.unit})) > 1:
            self._notes.append(f"readings in {' and '.join(units)} were fused as they stand, without conversion")
            return
        candidates, fix = self._candidates(tracks), self._options.spell("columns")
        for name, one in zip(_names(tracks), candidates[:20], strict=False):
            if not any(agree(one, other) for other in candidates if other is not one):
                self._notes.append(f"{name} reads unlike the rest; if it measures something else, choose with {fix}")
                return
        if conflict(_labels(tracks, by_file=False)):
            self._notes.append(f"{listed(_names(tracks), 4)} were fused as one quantity, though their names differ")

    def _unlike(self, tracks: list[Track]) -> BatchError:
        candidates = self._candidates(tracks)
        offered = [place for place, track in enumerate(tracks) if track.readings] or range(len(tracks))
        offered = [place for place in offered if not counts_rows(candidates[place])] or offered
        groups = families([candidates[place] for place in offered], mixed=True)
        quantities = [[tracks[offered[at]] for at in group] for group in groups]
        refusal = several_quantities(quantities, self._selects, self._options)
        axes = {axis_named(track.parts.column, self._spec) for track in self._tracks}
        if self._spec.model.kind == "auto" and axes >= set(GEOGRAPHIC_AXES) and not self._options.in_query:
            return BatchError(
                f"{refusal}\nTo fuse the latitudes and longitudes as a track, give a spec with {ON_EARTH}."
            )
        return refusal


def _labels(tracks: Sequence[Track], *, by_file: bool) -> list[Label]:
    """One column under several sensors' names may still hold unlike things, as in Home Assistant's `state`."""
    by_owner = len(_column_names(tracks)) == 1 and not quantity_of(tracks[0].parts.column)
    owners = (by_owner * (track.parts.key or by_file * track.parts.file) for track in tracks)
    return [
        track.label._replace(name=owner or track.parts.column, unit=track.unit)
        for track, owner in zip(tracks, owners, strict=True)
    ]


def _is_sibling(empty: Track, live: Track, keys: set[str], columns: set[str]) -> bool:
    """`keys` and `columns` are those that have readings."""
    _, key, column = empty.parts
    same_kind = column in columns or named_alike([live.parts.column, column])
    return same_kind and (key in keys or named_alike([live.parts.key, key]))


def _column_names(tracks: Sequence[Track]) -> set[str]:
    return {fold(track.parts.column) for track in tracks}


def _by_channel(columns: Sequence[tuple[Column, Track]]) -> list[list[Track]]:
    channels = defaultdict(list)
    for (_, channel), track in columns:
        channels[channel].append(track)
    return list(channels.values())
