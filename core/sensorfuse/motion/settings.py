"""From a spec to the settings in the `motion` model's records."""

import math
from collections.abc import Sequence
from typing import Annotated, get_args

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner
from sensorfuse.engine import Column, Extra
from sensorfuse.errors import BatchError, SpecError, suggest
from sensorfuse.per_channel import channel_entry, variances
from sensorfuse.records import Record, blank, each
from sensorfuse.spec import DEFAULT_CHANNEL, MOST_AXES, Channel, Measures, MotionModel, Sensor, Spec

KINDS: tuple[str, ...] = get_args(Measures)
POSITION, VELOCITY, ACCELERATION, SPEED, RANGE, BEARING = range(6)  # the first three are also levels of the state
LEVELS = 3
DEFAULT_MEMORY = 2000
FULL_CIRCLE, POLE = 360.0, 90.0
# A reading costs about parameters × states² operations, and these keep that under a fifth of a millisecond.
MOST_CHANNELS = 128
MOST_OFFSETS, MOST_WANDERS = 16, 8  # states beside the motion's own
MOST_STATES = LEVELS * MOST_AXES + MOST_OFFSETS + MOST_WANDERS
_SUFFIXES = ("", "_velocity", "_acceleration")
_LEAVE_OUT = "leave it out"


class Rules(Record):
    """What the spec says of the whole."""

    axes: int
    geographic: bool
    guard: bool
    plain: bool  # the motion is given and unguarded, so one Kalman filter is all there is to run
    memory: float
    wrap: Annotated[Vector, MOST_AXES]  # 0 for an axis that is no angle
    low: Annotated[Vector, MOST_AXES]
    high: Annotated[Vector, MOST_AXES]
    ahead: float  # the steps to predict, or 0
    period: float  # 0 when none is given
    covariance: bool


class Known(Record):
    """What the spec says of one channel of a sensor."""

    owner: int  # its place among all sensors
    kind: int
    axis: int  # of a position, a velocity or an acceleration
    partner: int  # the column with the other of its latitude and longitude, or −1
    stated: int  # the column with its std, or −1
    at: Annotated[Vector, MOST_AXES]
    wrap: float
    low: float  # the readings that are possible
    high: float
    floor: float  # and those that say only "at most" and "at least"
    ceiling: float
    noise: float  # these two are NaN when they are to be learned
    std_scale: float
    offset: float
    biased: bool  # its offset is a state
    gain: float
    excluded: bool
    timeout: float  # 0 when none is given


@inner
def locates(known: Known) -> bool:
    """Whether it tells where the thing is, and not just how it moves."""
    return known.kind == POSITION or known.kind >= RANGE


@inner
def level(known: Known) -> int:
    return VELOCITY if known.kind == SPEED else POSITION if known.kind >= RANGE else known.kind


@inner
def seen_axes(known: Known, axes: int) -> tuple[int, int]:
    """The first axis that it sees, and one past the last."""
    if known.kind < SPEED:
        return known.axis, known.axis + 1
    return 0, 2 if known.kind == BEARING else axes


def model_of(spec: Spec) -> MotionModel:
    assert isinstance(spec.model, MotionModel)
    return spec.model


def state_names(spec: Spec) -> list[str]:
    return [axis + suffix for suffix in _SUFFIXES for axis in model_of(spec).axis_names]


def accelerations(spec: Spec) -> list[float]:
    """By axis, the variance of the acceleration; NaN if it is to be learned."""
    model = model_of(spec)
    if not isinstance(model.noise, list):
        return [model.noise or math.nan] * len(model.axis_names)
    if len(model.noise) != len(model.axis_names):
        raise SpecError(f"model.noise: has {len(model.noise)} entries; give one for each axis, or one number for all")
    return model.noise


def check(spec: Spec) -> None:
    """Refuse what has no meaning under `motion`."""
    axes, others = model_of(spec).axis_names, "this is for 'arma' and 'state_space' models; " + _LEAVE_OUT
    refused = {
        "disturbance": (spec.disturbance is not None, others),
        "correlation": (spec.correlation is not None, others),
        "identifier": (spec.identifier != "likelihood", others),
        "filter": (spec.filter != "kalman", others),
        "fusion": (spec.fusion not in ("measurement", "centralized"), others),
        "outputs.input_noise": (spec.outputs.input_noise is not None, others),
        "outputs.smooth": (spec.outputs.smooth is not None, "`motion` has no fixed lag; smooth the whole recording"),
        "outputs.local": (spec.outputs.local, "most sensors cannot follow a motion alone; " + _LEAVE_OUT),
        "model.axes": (len(set(state_names(spec))) < LEVELS * len(axes), "two states would share a name; rename one"),
    }
    _refuse(refused, "")
    accelerations(spec)
    for name, channel in spec.channels.items():
        _check_axis(spec, name, channel)
    for name, sensor in spec.sensors.items():
        _check_sensor(spec, name, sensor)
    try:
        check_columns(spec, [(name, it) for name in spec.sensors for it in listed_channels(spec, name)], "sensors")
    except BatchError as error:
        raise SpecError(str(error)) from None


def _refuse(refused: dict[str, tuple[bool, str]], prefix: str) -> None:
    for field, (given, why) in refused.items():
        if given:
            raise SpecError(f"{prefix}{field}: {why}")


def _check_axis(spec: Spec, name: str, channel: Channel) -> None:
    model = model_of(spec)
    if name not in model.axis_names:
        raise SpecError(f"channels: under `motion` they are the axes; {suggest(name, model.axis_names)}")
    joined = model.geographic or any(it.measures in ("range", "bearing") for it in spec.sensors.values())
    refused = {
        "tolerance": (channel.tolerance is not None, "`motion` judges sensors by their noise; " + _LEAVE_OUT),
        "wrap": (joined and channel.wrap is not None, "the axes of a place in space cannot be angles; " + _LEAVE_OUT),
    }
    _refuse(refused, f"channels.{name}.")


def _check_sensor(spec: Spec, name: str, sensor: Sensor) -> None:
    model, kind = model_of(spec), kind_of(spec, name)
    axes, at, lags = (
        len(model.axis_names),
        sensor.at or [],
        sensor.lag if isinstance(sensor.lag, list) else [sensor.lag],
    )
    least = 2 if kind == BEARING else axes
    refused = {
        "observation": (sensor.observation is not None, "under `motion`, say what it `measures` instead"),
        "reference": (sensor.reference, 'under `motion`, give the other sensors "offset": "learn" instead'),
        "effects": (sensor.effects is not None, "`motion` takes no covariates; correct the readings before sending"),
        "lag": (any(lags), "`motion` models no lag; send each reading with the time at which it was true"),
        "reports": (sensor.reports == "on_change", "under `motion` silence says nothing; " + _LEAVE_OUT),
        "measures": (kind == BEARING and axes < 2, 'a bearing needs two axes; for a lone angle, use "position"'),
        "at": (kind < RANGE and sensor.at is not None, 'only a "range" or a "bearing" has it; set `measures`'),
        "gain": (sensor.gain == "learn", "`motion` learns no gains; give the number, or leave it out"),
    }
    _refuse(refused, f"sensors.{name}.")
    if kind >= RANGE and not least <= len(at) <= axes:
        place = ", ".join(model.axis_names[:least])
        raise SpecError(f"sensors.{name}.at: a {KINDS[kind]} needs the place that it is measured from, as [{place}]")
    if kind >= RANGE and model.geographic and abs(at[0]) > POLE:
        raise SpecError(f"sensors.{name}.at: a latitude lies between -90 and 90; give [lat, lon] in degrees")


def kind_of(spec: Spec, sensor: str) -> int:
    return KINDS.index(spec.sensors[sensor].measures or KINDS[POSITION]) if sensor in spec.sensors else POSITION


def possible_channels(spec: Spec, sensor: str) -> list[str]:
    return [DEFAULT_CHANNEL] if kind_of(spec, sensor) >= SPEED else list(model_of(spec).axis_names)


def listed_channels(spec: Spec, sensor: str) -> list[str]:
    """Those that the sensor's lists refer to."""
    return (spec.sensors[sensor].channels if sensor in spec.sensors else None) or possible_channels(spec, sensor)


def may_send(spec: Spec, column: Column) -> bool:
    possible = possible_channels(spec, column[0])
    return column[1] in possible or (column[1] == DEFAULT_CHANNEL and len(possible) == 1)


def reads_alike(one: Spec, other: Spec, column: Column) -> bool:
    """Whether two specs give a column's readings the same meaning, so that what was learned of them holds."""
    meanings = []
    for known, spec in zip(each(Known, blank(Known, 2)), (one, other), strict=True):
        _set_own(known, spec, column)
        meanings.append((known.kind, known.at.tolist(), known.offset, known.biased, known.gain))
    return meanings[0] == meanings[1]


def check_columns(spec: Spec, columns: Sequence[Column], field: str = "readings") -> None:
    """Raise `BatchError` if these cannot all be the inputs of one session."""
    records = each(Known, blank(Known, len(columns)))
    for known, (sensor, channel) in zip(records, columns, strict=True):
        possible, kind = possible_channels(spec, sensor), KINDS[kind_of(spec, sensor)]
        if not may_send(spec, (sensor, channel)):
            form = "a bare number" if possible == [DEFAULT_CHANNEL] else f"channels named by the axes, {possible}"
            sent = "a bare number" if channel == DEFAULT_CHANNEL else f"the channel {channel!r:.60}"
            raise BatchError(
                f"{field}.{sensor}: a {kind} sensor sends {form}, not {sent}; "
                "send that, or say in the spec's `sensors` what it `measures`"
            )
        _set_own(known, spec, (sensor, channel))
    if len(columns) > MOST_CHANNELS:
        raise BatchError(f"{field}: `motion` takes {MOST_CHANNELS} channels of all sensors together; use fewer")
    if sum(known.biased for known in records) > MOST_OFFSETS:
        raise BatchError(
            f"{field}: `motion` learns the offsets of at most {MOST_OFFSETS} channels; "
            "give some sensors their `offset`, or use fewer"
        )


def set_rules(rules: Rules, spec: Spec) -> None:
    model = model_of(spec)
    rules.axes, rules.geographic, rules.guard = len(model.axis_names), model.geographic, spec.guard is not False
    rules.plain = not rules.guard and model.noise is not None
    rules.memory, rules.period = spec.memory or DEFAULT_MEMORY, spec.period or 0
    rules.ahead, rules.covariance = spec.outputs.predict or 0, spec.outputs.covariance
    for axis, name in enumerate(model.axis_names):
        channel = spec.channels.get(name) or Channel()
        rules.wrap[axis] = channel.wrap or 0
        rules.low[axis], rules.high[axis] = channel.range or (-math.inf, math.inf)


def set_known(known: Known, spec: Spec, column: Column, columns: Sequence[Column | Extra], owner: int) -> None:
    """`columns` are the table's."""
    _set_own(known, spec, column)
    (sensor, channel), model = column, model_of(spec)
    partner = (sensor, model.axis_names[1 - known.axis]) if _is_coordinate(known, model) else None
    known.owner, known.partner = owner, columns.index(partner) if partner in columns else -1
    known.stated = columns.index(stated) if (stated := Extra("std", sensor, channel)) in columns else -1


def _is_coordinate(known: Known, model: MotionModel) -> bool:
    return model.geographic and known.kind == POSITION and known.axis < 2


def _set_own(known: Known, spec: Spec, column: Column) -> None:
    (name, channel), model = column, model_of(spec)
    sensor, axes, field = spec.sensors.get(name) or Sensor(), model.axis_names, f"sensors.{name}"
    known.kind, known.axis = kind_of(spec, name), axes.index(channel) if channel in axes else 0
    known.at[: len(sensor.at or ())] = sensor.at or ()
    axis = (spec.channels.get(axes[known.axis]) if known.kind == POSITION else None) or Channel()
    known.wrap = FULL_CIRCLE if known.kind == BEARING else axis.wrap or 0
    widest = (POLE, FULL_CIRCLE)[known.axis] if _is_coordinate(known, model) else math.inf
    low, high = axis.range or (-widest, widest)
    known.low, known.high = max(low, -widest), min(high, widest)
    known.floor, known.ceiling = sensor.range or (-math.inf, math.inf)
    listed = listed_channels(spec, name)
    channel = listed[0] if len(possible_channels(spec, name)) == 1 and channel not in listed else channel
    known.noise = channel_entry(variances(sensor.noise, name, "motion"), listed, channel, f"{field}.noise")
    offset = channel_entry(sensor.offset, listed, channel, f"{field}.offset")
    gain = channel_entry(sensor.gain, listed, channel, f"{field}.gain")
    known.offset, known.gain = 0.0 if math.isnan(offset) else offset, 1.0 if math.isnan(gain) else gain
    known.biased = sensor.offset == "learn" or (math.isnan(offset) and known.kind in (VELOCITY, ACCELERATION))
    known.std_scale, known.excluded, known.timeout = sensor.std_scale or math.nan, sensor.exclude, sensor.timeout or 0
    if known.noise < 0:
        raise SpecError(f"{field}.noise: a variance cannot be negative; give the standard deviation squared")
    if not 1e-50 < abs(known.gain) < 1e50:
        raise SpecError(f"{field}.gain: must be between 1e-50 and 1e50 in size; leave out a sensor that sees nothing")
    if known.gain != 1 and _is_coordinate(known, model):
        raise SpecError(f"{field}.gain: a latitude or longitude has none; send degrees")
