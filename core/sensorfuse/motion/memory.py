"""The engine's whole state. Parameters and states are added when they are needed, so that none costs time before."""

import math
from collections.abc import Collection
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Matrix
from sensorfuse.motion.bank import USUAL
from sensorfuse.motion.hearing import Channel
from sensorfuse.motion.settings import LEVELS
from sensorfuse.motion.step import REPORTED
from sensorfuse.motion.track import Track
from sensorfuse.motion.tuning import DOUBT, DRIFT, MOTION, WANDER, Parameter
from sensorfuse.records import blank, duplicate, each, fields
from sensorfuse.robust import TINY

BELIEFS = REPORTED + 1  # the entries of `means` and `covariances` before the derivatives
_SETTINGS = ("track.rules.", "channels.known.")
_LASTING = (
    "channels.places.",
    "track.bank.habits",
    *(f"parameters.{it}" for it in ("kind", "value", "place", "lasts", "least_")),
)
_LEARNED = (
    "doubt",
    "parameters.",
    "track.bank.habits",
    "track.bank.freshness",
    "track.frame.",
    "channels.habit.",
    "channels.roughness.",
)
_PLAIN = ("doubt", "means", "covariances")
_PARAMETER_PLACES = ("noise", "scale", "drift")


class Memory:
    def __init__(self, axes: int, channels: int) -> None:
        states, count = LEVELS * axes, 1 + axes
        self.tracks, self.channel_records, self.parameter_records = (
            blank(Track, 1),
            blank(Channel, channels),
            blank(Parameter, count),
        )
        self.doubt = np.zeros((count, count))
        self.means, self.covariances = np.zeros((BELIEFS + count, states)), np.zeros((BELIEFS + count, states, states))
        self.parameter_records["kind"][1:], self.parameter_records["place"][1:] = MOTION, range(axes)
        self.track.bank.chances[USUAL] = self.track.bank.habits[USUAL] = 1.0

    @property
    def track(self) -> Track:
        return each(Track, self.tracks)[0]

    @property
    def channels(self) -> list[Channel]:
        return each(Channel, self.channel_records)

    def parameter(self, place: int) -> Parameter:
        return each(Parameter, self.parameter_records[place : place + 1])[0]

    @property
    def arrays(self) -> tuple[Any, Any, Any, Matrix, Matrix, Matrix]:
        """In the order that `step.run` takes them."""
        return self.tracks, self.channel_records, self.parameter_records, self.doubt, self.means, self.covariances

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update({name: duplicate(it) if it.dtype.names else it.copy() for name, it in vars(self).items()})
        return twin

    def add_parameter(self, kind: int) -> int:
        grown = blank(Parameter, len(self.doubt) + 1)
        grown[:-1], grown["kind"][-1] = self.parameter_records, kind
        self.parameter_records, self.doubt = grown, np.pad(self.doubt, (0, 1))
        self.means = np.pad(self.means, ((0, 1), (0, 0)))
        self.covariances = np.pad(self.covariances, ((0, 1), (0, 0), (0, 0)))
        return len(grown) - 1

    def set_parameter(self, place: int, value: float, doubt: float = DOUBT) -> None:
        """Start it afresh from this value. It is known if there is no doubt."""
        parameter = self.parameter(place)
        parameter.value, parameter.pending, parameter.age, parameter.rise, parameter.fall = value, 0.0, 0.0, 0.0, 0.0
        parameter.freedom, parameter.least, parameter.most = 1.0, 0.0, 0.0
        self.doubt[place], self.doubt[:, place] = 0.0, 0.0
        self.doubt[place, place] = doubt

    def prescribe(self, place: int, given: float) -> None:
        """Hold it at this value; or let it be learned from where it is, if that is NaN."""
        value = self.parameter(place).value
        if math.isnan(given):
            if value and not self.is_learned(place):
                self.set_parameter(place, value)
        elif self.is_learned(place) or value != max(given, TINY):
            self.set_parameter(place, max(given, TINY), 0.0)

    def is_learned(self, place: int) -> bool:
        return bool(self.doubt[place, place])

    def add_state(self) -> int:
        self.means = np.pad(self.means, ((0, 0), (0, 1)))
        self.covariances = np.pad(self.covariances, ((0, 0), (0, 1), (0, 1)))
        return int(self.means.shape[1] - 1)

    def set_state(self, state: int, mean: float, variance: float) -> None:
        """Forget all that was known of it."""
        self.means[:, state], self.covariances[:, state], self.covariances[:, :, state] = 0.0, 0.0, 0.0
        self.means[:BELIEFS, state], self.covariances[:BELIEFS, state, state] = mean, variance

    def widen(self, state: int, variance: float) -> None:
        self.covariances[:BELIEFS, state, state] += variance

    def with_channels(self, count: int, sources: list[int], targets: list[int]) -> Self:
        """A copy with so many channels, of which the `targets` are the `sources` here. The others' parts are gone."""
        twin, axes = self.copy(), self.track.rules.axes
        twin.channel_records = blank(Channel, count)
        twin.channel_records[targets] = self.channel_records[sources]
        places = twin.channel_records["places"]
        parameters = _kept(1 + axes, np.concatenate([places[name] for name in _PARAMETER_PLACES]).tolist())
        states, beliefs = (
            _kept(LEVELS * axes, places["error"].tolist()),
            [*range(BELIEFS), *(BELIEFS + it for it in parameters)],
        )
        for name in _PARAMETER_PLACES:
            places[name] = np.searchsorted(parameters, places[name])
        places["error"] = np.searchsorted(states, places["error"])
        twin.parameter_records = blank(Parameter, len(parameters))
        twin.parameter_records[:] = self.parameter_records[parameters]
        own, errors = twin.parameter_records["place"], twin.parameter_records["kind"] >= DRIFT
        own[errors] = np.searchsorted(states, own[errors])
        twin.doubt, twin.means = self.doubt[np.ix_(parameters, parameters)], self.means[np.ix_(beliefs, states)]
        twin.covariances = self.covariances[np.ix_(beliefs, states, states)]
        return twin

    def let_go(self) -> None:
        """Forget the track and the sensors' errors that were learned along with it, and keep the parameters."""
        track = self.track
        self.means[...] = self.covariances[...] = track.sharpest[:] = track.depth[:] = track.bank.chances[:] = 0.0
        track.located = track.rounds = track.next_try = self.channel_records["bounded"] = 0
        track.bank.chances[USUAL], track.bank.leader, track.bank.strayed = 1.0, USUAL, 0.0
        for place in np.flatnonzero(self.parameter_records["kind"] == WANDER):
            self.start_wander(int(place))

    def is_sound(self) -> bool:
        """Whether all but the track has come through an overflow."""
        arrays = self.save()
        return all(np.isfinite(it).all() for name, it in arrays.items() if name.startswith(_LEARNED))

    def rewind(self) -> None:
        """Forget the readings, and hold the parameters as they are for another run over them."""
        learned = np.diagonal(self.doubt) > 0
        for name, view in self.save().items():
            if not name.startswith(_LASTING):
                view[...] = 0
        self.doubt[...], self.track.settled = np.diag(DOUBT * learned), True
        self.doubt[0, 0] = 0.0  # τ trades against the variances so freely that whole steps would only slide along that
        self.parameter_records["freedom"] = 1.0
        self.let_go()

    def start_wander(self, place: int) -> None:
        """Start the state of this parameter as it is in the long run."""
        parameter = self.parameter(place)
        self.set_state(parameter.place, 0.0, parameter.value)
        self.covariances[BELIEFS + place, parameter.place, parameter.place] = parameter.value

    def save(self) -> Arrays:
        records = {"track": self.tracks, "channels": self.channel_records, "parameters": self.parameter_records}
        views = {path: view for name, it in records.items() for path, view in fields(it, name).items()}
        return {path: it for path, it in views.items() if not path.startswith(_SETTINGS)} | {
            name: vars(self)[name] for name in _PLAIN
        }

    def load(self, arrays: Arrays) -> None:
        """Raises `ValueError` if the arrays do not fit together, since compiled code would not notice."""
        count, states = len(arrays["doubt"]), arrays["means"].shape[1]
        least = len(self.doubt), self.means.shape[1]
        self.parameter_records, self.doubt = blank(Parameter, count), np.zeros((count, count))
        self.means, self.covariances = np.zeros((BELIEFS + count, states)), np.zeros((BELIEFS + count, states, states))
        for name, view in self.save().items():
            view[...] = arrays[name].reshape(view.shape)
        places = self.channel_records["places"]
        inside = [_within(places[name], count) for name in _PARAMETER_PLACES]
        inside += [_within(places["error"], states), _within(self.parameter_records["place"], states)]
        if count < least[0] or states < least[1] or not all(inside):
            raise ValueError("its states and parameters do not match")


def _kept(first: int, places: Collection[int]) -> list[int]:
    return sorted({*range(first), *places})


def _within(places: Any, count: int) -> bool:
    return bool(((places >= 0) & (places < count)).all())
