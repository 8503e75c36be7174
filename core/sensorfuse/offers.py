"""What a spec's model offers, for code that should not ask its kind. This builds no engine, and checks nothing."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

from sensorfuse.engine import Column
from sensorfuse.spec import (
    DEFAULT_CHANNEL,
    GEOGRAPHIC_AXES,
    INERTIAL_AXES,
    AttitudeModel,
    AutoModel,
    EquationsModel,
    MotionModel,
    Sensor,
    Spec,
    StateSpaceModel,
    Unknown,
)

LEVELS = {"position": "", "velocity": "_velocity", "acceleration": "_acceleration"}  # what an axis's name gains
_PER_TIME = ("", "/s", "/s²")
_WHEELED = ("forward_speed", "turn_rate", "heading")
_SELF_CALIBRATED = ("velocity", "acceleration", "speed", "forward_speed", "turn_rate")
_ANGLES = ("roll", "pitch", "yaw")
_ATTITUDE_STATES = 11
_PLAIN = Sensor()


class Size(NamedTuple):
    """Of the extended filter, at most."""

    states: int
    parameters: int


class Offers(NamedTuple):
    spec: Spec
    reads: Callable[[Column], str | None]
    """The estimate that a column's readings are of, if they are on its very scale."""
    apart: bool = False
    """Each channel is fused by itself, and its sensors can be calibrated against a reference."""
    stepped: bool = False
    """Its matrices count in steps and refer to sensors by place: times need a `period`, and no sensor can join."""
    controls: tuple[str, ...] = ()
    estimates: tuple[str, ...] = ()
    """Those of the extended filter. Under other models it is empty."""
    main: tuple[str, ...] = ()
    """The estimates to show first. The others are their rates, or another form of them."""
    vector: tuple[str, ...] = ()
    """The channels that every sensor sends, if the model fixes them."""
    axes: tuple[str, ...] = ()
    """Of a track."""
    geographic: bool = False
    units: Mapping[str, str] = MappingProxyType({})
    circles: Mapping[str, tuple[float, float]] = MappingProxyType({})
    """The units and angles that the model itself brings; `unit` and `circle` add those of the spec's channels."""
    size: Callable[[Collection[Column]], Size] | None = None

    def channels(self, sensor: str) -> tuple[str, ...]:
        """Those that a sensor is taken to send before it has sent any."""
        own = _sensor(self.spec, sensor)
        return tuple(own.channels or self.vector or self.axes * (_measures(own) in LEVELS) or (DEFAULT_CHANNEL,))

    def unit(self, estimate: str) -> str | None:
        channel = self.spec.channels.get(estimate)
        return self.units.get(estimate) or (channel.unit if channel else None)

    def circle(self, estimate: str) -> tuple[float, float]:
        """An angle's period, which is 0 for anything else, and where its scale starts."""
        if estimate in self.circles or not (channel := self.spec.channels.get(estimate)):
            return self.circles.get(estimate, (0.0, 0.0))
        return channel.wrap or 0.0, channel.range[0] if channel.range else 0.0


def offers(spec: Spec) -> Offers:
    model = spec.model
    if isinstance(model, AutoModel):
        return Offers(spec, partial(_own_channel, spec), apart=True)
    if isinstance(model, MotionModel):
        return _motion(spec, model)
    if isinstance(model, AttitudeModel):
        return _attitude(spec)
    if isinstance(model, EquationsModel):
        return _equations(spec, model)
    count = len(model.control[0]) if isinstance(model, StateSpaceModel) and model.control else 0
    return Offers(spec, partial(_own_channel, spec), stepped=True, controls=tuple(f"u{it}" for it in range(count)))


def _sensor(spec: Spec, name: str) -> Sensor:
    return spec.sensors.get(name, _PLAIN)


def _measures(sensor: Sensor) -> str:
    return sensor.measures or "position"


def _asked_to_learn(sensor: Sensor) -> int:
    return (sensor.offset == "learn") + (sensor.gain == "learn")


def _own_channel(spec: Spec, column: Column) -> str | None:
    return column[1] if _sensor(spec, column[0]).observation is None else None


def _motion(spec: Spec, model: MotionModel) -> Offers:
    axes, heading = model.axis_names, ("heading",) * any(it.measures in _WHEELED for it in spec.sensors.values())
    moving = tuple(axis + suffix for suffix in LEVELS.values() for axis in axes)
    units, circles = dict.fromkeys(heading, "°"), dict.fromkeys(heading, (360.0, 0.0))
    for axis in axes:
        if length := "m" if model.geographic else axis in spec.channels and spec.channels[axis].unit:
            units |= {axis + suffix: length + per for suffix, per in zip(LEVELS.values(), _PER_TIME, strict=True)}
    if model.geographic:
        units |= dict.fromkeys(GEOGRAPHIC_AXES, "°")
        circles["lon"] = 360.0, -180.0

    def reads(column: Column) -> str | None:
        measures = _measures(_sensor(spec, column[0]))
        if measures not in LEVELS:
            return measures if measures == "heading" else None
        return (column[1] if column[1] in axes else axes[0]) + LEVELS[measures]

    def size(columns: Collection[Column]) -> Size:
        # Each channel has a slow error. Sensors of a kind share its parameters, and anchors an offset and a gain.
        sensors = {column: _sensor(spec, column[0]) for column in columns}
        groups = {column if it.slow_error else (_measures(it), column[1]) for column, it in sensors.items()}
        errors = sum(3 if it.measures in _SELF_CALIBRATED else 1 + _asked_to_learn(it) for it in sensors.values())
        shared = 2 * len({it.measures for it in sensors.values() if it.at})
        return Size(len(moving) + 3 * len(heading) + errors + shared, 3 + len(axes) + 3 * len(groups))

    return Offers(
        spec,
        reads,
        estimates=moving + heading,
        main=axes + heading,
        axes=axes,
        geographic=model.geographic,
        units=units,
        circles=circles,
        size=size,
    )


def _attitude(spec: Spec) -> Offers:
    def size(columns: Collection[Column]) -> Size:
        slow = sum(_sensor(spec, sensor).measures == "magnetic_field" for sensor, _ in columns)
        return Size(_ATTITUDE_STATES + slow, 1 + 3 * slow)

    return Offers(
        spec,
        lambda _: None,
        estimates=("qw", "qx", "qy", "qz", *_ANGLES),
        main=_ANGLES,
        vector=INERTIAL_AXES,
        units=dict.fromkeys(_ANGLES, "°"),
        circles=dict.fromkeys(("roll", "yaw"), (360.0, -180.0)),
        size=size,
    )


def _equations(spec: Spec, model: EquationsModel) -> Offers:
    estimates = (*model.states, *model.derived)

    def reads(column: Column) -> str | None:
        sensor, channel = column
        names = [channel, sensor, *estimates[: len(model.states) == 1]] if channel == DEFAULT_CHANNEL else [channel]
        if formula := _sensor(spec, sensor).measures:
            names = [formula.strip()]
        return next((name for name in names if name in estimates), None)

    def size(columns: Collection[Column]) -> Size:
        own = len(model.states) + sum(isinstance(it, Unknown) for it in model.constants.values())
        errors = sum(1 + _asked_to_learn(_sensor(spec, sensor)) for sensor, _ in columns)
        return Size(own + len(model.inputs) + errors, own + 3 * len(columns))

    return Offers(spec, reads, controls=tuple(model.inputs), estimates=estimates, main=estimates, size=size)
