"""Which tracks are a trusted instrument's, beside which sensors may read in any unit."""

from collections.abc import Sequence

from sensorfuse.engine import Column
from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import Sensor, Spec
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.matching import called, matching
from sensorfuse_app.inputs.files.names import quantity_of, statistic_of
from sensorfuse_app.inputs.files.naming import Track, listed, short_names
from sensorfuse_app.inputs.files.options import Options, join_list, split_list

_RAW = "voltage"  # what a sensor of anything may put out


def is_calibrated(spec: Spec, sensor: str) -> bool:
    """Whether the spec relates the sensor's unit to the estimate's."""
    return sensor in spec.sensors and spec.sensors[sensor].gain not in (None, "learn", 1)


def with_references(spec: Spec, sensors: Sequence[str]) -> Spec:
    trusted = {name: spec.sensors.get(name, Sensor()).model_copy(update={"reference": True}) for name in sensors}
    return spec.model_copy(update={"sensors": spec.sensors | trusted}) if trusted else spec


class References:
    def __init__(self, tracks: list[Track], spec: Spec, options: Options) -> None:
        if options.reference and spec.model.kind == "motion":
            raise BatchError(
                f"{options.spell('reference')}: nothing is calibrated on a track; give the trusted sensor a small "
                '`noise` in a spec, or the others "offset": "learn"'
            )
        self._options = options
        self._asked = {item: called(item, tracks) or matching(item, tracks) for item in split_list(options.reference)}
        for item, found in self._asked.items():
            if not any(track.readings for track in found):
                known = short_names([track.parts for track in tracks if track.readings and not track.optional])
                cause = f"no readings are called {item!r:.60}"
                raise BatchError(f"{options.spell('reference')}: {cause}; {suggest(item, known)}")
        in_spec = [called(name, tracks) for name, sensor in spec.sensors.items() if sensor.reference]
        self._all = [track for found in (*self._asked.values(), *in_spec) for track in found]

    def among(self, tracks: Sequence[Track]) -> bool:
        return any(track in self._all for track in tracks)

    def left_out(self, chosen: Sequence[Track]) -> list[Track]:
        """Whoever names the reference need not name it again among the columns."""
        return [found[0] for found in self._asked.values() if len(found) == 1 and found[0] not in chosen]

    def sensors(self, columns: Sequence[tuple[Column, Track]]) -> list[str]:
        """Those that the options name."""
        sensors = []
        for item, found in self._asked.items():
            names = list(dict.fromkeys(sensor for (sensor, _), track in columns if track in found))
            if len(names) != 1:
                fused = names or list(dict.fromkeys(sensor for (sensor, _), _ in columns))
                cause = f"{item!r:.60} is {'several' if names else 'none'} of the sensors that are fused"
                raise BatchError(f"{self._options.spell('reference')}: {cause}; name one of {listed(fused, 8)}")
            sensors.append(names[0])
        return sensors

    def refuse_strangers(self, groups: list[list[Track]]) -> None:
        """`groups` each read alike. A name such as `humidity` tells a stranger from a sensor in another unit."""
        own = {_meaning(track) for group in groups if self.among(group) for track in group} | {(None, ""), (_RAW, "")}
        tracks = [track for group in groups for track in group]
        names = [split_unit(name)[0] for name in short_names([track.parts for track in tracks])]
        strangers = [name for name, track in zip(names, tracks, strict=True) if _meaning(track) not in own]
        if strangers:
            spell, rest = self._options.spell, [name for name in names if name not in strangers]
            covariates = join_list([*split_list(self._options.covariates), *strangers])
            raise BatchError(
                f"{listed(strangers, 8)} may measure something else than the reference; pass "
                f"{spell('covariates', covariates)} to correct the sensors for that, or name the sensors, as in "
                f"{spell('columns', join_list(rest))}"
            )


def _meaning(track: Track) -> tuple[str | None, str]:
    name = f"{track.parts.key} {track.label.quantity or track.parts.column}"
    return quantity_of(name), statistic_of(name)
