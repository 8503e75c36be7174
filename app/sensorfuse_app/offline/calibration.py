"""A calibration as `learned` has it: reading = gain × truth + offset + Σ effect × covariate."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse import Spec
from sensorfuse.arrays import Vector
from sensorfuse.batch import Batch
from sensorfuse.engine import Column, held


class Line(NamedTuple):
    """One channel of one sensor."""

    gain: float
    offset: float
    effects: dict[str, float]

    @classmethod
    def of(cls, learned: dict[str, Any], column: Column, columns: Sequence[Column]) -> Self:
        sensor, place = entry_of(learned, column, columns)
        gain, offset = (number_at(sensor.get(key), place) for key in ("gain", "offset"))
        effects = {name: number_at(effect, place) or 0.0 for name, effect in sensor.get("effects", {}).items()}
        return cls(1.0 if gain is None else gain, offset or 0.0, effects)

    def zero(self, covariates: Mapping[str, Any]) -> Any:
        """What it reads of a truth of 0; NaN where a covariate is not known."""
        shifts = (effect * covariates.get(name, np.nan) for name, effect in self.effects.items() if effect)
        return self.offset + sum(shifts)

    def corrected(self, readings: Vector, covariates: Mapping[str, Vector]) -> Vector:
        return np.asarray((readings - self.zero(covariates)) / (self.gain or np.nan))


def entry_of(learned: dict[str, Any], column: Column, columns: Sequence[Column]) -> tuple[dict[str, Any], int]:
    """A sensor's entry, and the channel's place in its lists."""
    name, channel = column
    sensor = learned["sensors"].get(name, {})
    channels = sensor.get("channels") or [other for owner, other in columns if owner == name]
    return sensor, channels.index(channel) if channel in channels else 0


def number_at(setting: Any, place: int) -> float | None:
    number = setting[place] if isinstance(setting, list) else setting
    return number if isinstance(number, int | float) else None


def references(spec: Spec) -> list[str]:
    return [name for name, sensor in spec.sensors.items() if sensor.reference and not sensor.exclude]


def with_covariates_held(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Each row has the values that hold in it, so that any part of a batch can stand alone."""
    last = None
    for batch in batches:
        places = list(_covariate_places(batch).values())
        filled = held(np.full(len(places), np.nan) if last is None else last, batch.values[:, places])
        batch.values[:, places], last = filled[1:], filled[-1]
        yield batch


def covariates_of(batch: Batch) -> dict[str, Vector]:
    return {name: batch.values[:, place] for name, place in _covariate_places(batch).items()}


def _covariate_places(batch: Batch) -> dict[str, int]:
    return {it.name: place for place, it in enumerate(batch.extras, len(batch.columns)) if it.kind == "covariate"}


def spec_to_keep(given: Spec, learned: dict[str, Any], units: Mapping[str, str | None]) -> dict[str, Any]:
    """What was given and learned, for the same sensors in another place, to which the reference does not come."""
    sensors = {
        name: {key: value for key, value in sensor.items() if key != "status"}
        for name, sensor in learned["sensors"].items()
        if name not in references(given)
    }
    spec = {key: value for key, value in given.to_dict().items() if key != "id"} | learned | {"sensors": sensors}
    for name, channel in spec.get("channels", {}).items():
        if unit := units.get(name):
            spec["channels"] = spec["channels"] | {name: channel | {"unit": unit}}
    return spec
