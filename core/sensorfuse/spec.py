"""The spec: what is known about the sensors and the signal. What it leaves out is learned.

This module checks form. Whether the numbers fit together is for the engine that they describe.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic_core import ErrorDetails

from sensorfuse.errors import SpecError, suggest

ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
LONGEST_NAME = 256
LARGEST_NUMBER = 1e100  # its square, summed many times over, is still a finite double
DEFAULT_CHANNEL = "value"
LONGEST_DEAD_BAND = 2**16  # its rows wait in memory, and in every snapshot
MOST_AXES = 3
MOST_ALARMS = 256
GEOGRAPHIC_AXES = ("lat", "lon")


def _expected(forms: str) -> WrapValidator:
    """Replace the complaints of a union's members with one that lists the forms."""

    def check(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"must be {forms}") from None

    return WrapValidator(check)


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names):
        raise ValueError("has the same name twice; give each name once")
    return names


def _named(entries: Any) -> Any:
    if not isinstance(entries, list):
        return entries
    if not all(isinstance(name, str) for name in entries):
        raise ValueError("must be a list of names, or an object from name to settings")
    return {name: {} for name in _distinct(entries)}


def _rising(bounds: list[float]) -> list[float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("must be [low, high] with low below high")
    return bounds


def _session_id(text: str) -> str:
    if not re.fullmatch(ID_PATTERN, text):
        raise ValueError("must be up to 128 letters, digits and ._- that start with a letter or digit")
    return text


def _retuned(rows: int | None, info: ValidationInfo) -> int | None:
    if rows and "model" in info.data and info.data["model"].kind not in ("arma", "state_space"):
        raise ValueError("only 'arma' and 'state_space' models are re-tuned; give such a model, or leave it out")
    return rows


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; use an IANA name such as 'Europe/Berlin'") from None
    return name


Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]
Names = Annotated[list[Name], Field(min_length=1), AfterValidator(_distinct)]
Flag = Annotated[bool, Strict()]
Number = Annotated[float, Strict(), Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Positive = Annotated[float, Strict(), Field(gt=0, le=LARGEST_NUMBER)]
Count = Annotated[int, Strict(), Field(ge=0, le=2**53)]
Range = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_rising)]
Span = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(sorted)]
Codes = Annotated[list[Number], Field(max_length=100), _expected("a list of up to 100 numbers, such as [-1, 85]")]
Size = Annotated[Number, Field(ge=0)]
Duration = Annotated[Number, Field(ge=0, le=1e12)]
Structure = Literal["scalar", "diagonal", "full"]
Measures = Literal["position", "velocity", "acceleration", "speed", "range", "bearing"]

KnownMatrix = Annotated[list[list[Number]], _expected("a matrix: a list of rows of finite numbers")]
OpenMatrix = Annotated[
    list[list[Number | None]], _expected("a matrix: a list of rows of finite numbers, with null for an entry to learn")
]
Noise = Annotated[
    Number | list[Number] | list[list[Number]] | Structure,
    _expected("a variance, a list of variances, a covariance matrix, or 'scalar', 'diagonal' or 'full' to learn it"),
]
PerChannel = Annotated[
    Number | list[Number] | Literal["learn"], _expected("a number, a list with a number for each channel, or 'learn'")
]
Lag = Annotated[
    Duration | list[Duration], _expected("a time constant of 0 or more, or a list with one for each channel")
]
Effect = Annotated[Number | list[Number], _expected("a number, or a list with a number for each channel")]
Polynomial = Annotated[
    Count | list[list[list[Number | None]]] | list[float],
    _expected("the order to learn, or a list with a matrix for each lag (for one channel, a number for each lag)"),
]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in given:
                if name not in known:
                    raise ValueError(f"unknown field {name!r}; {suggest(str(name), known)}")
        return given


class Term(_Part):
    """A sensor's part in a calibration."""

    share: Size = Field(description="In the sensors' consensus.")
    weight: Number = Field(description="Of its reading's departure from that.")
    spread: Size = Field(description="The usual size of that departure.")


class Calibration(_Part):
    """What a reference showed of the sensors together: it reads offset + gain × their consensus. From `learned`."""

    gain: Number
    offset: Number
    std: Size = Field(description="Of the error that is left.")
    gain_std: Size = 0.0
    filter_std: Size = Field(default=0.0, description="The part of `std` that is the filter's own.")
    range: Span = Field(description="[low, high] that the reference covered; the band widens outside it.")
    sensors: dict[Name, Term]
    covariates: dict[Name, Span] = Field(default={}, description="The range that each covered.")
    effects: dict[Name, Number] = Field(default={}, description="What each adds to that, for a unit of its own.")


class Channel(_Part):
    """One measured quantity."""

    wrap: Positive | None = Field(default=None, description="The period of an angle, such as 360.")
    range: Range | None = Field(default=None, description="[low, high]: readings outside it are rejected.")
    tolerance: Positive | None = Field(default=None, description="Sensors this close together count as agreeing.")
    codes: Codes | None = Field(default=None, description="Values that are error codes, and are rejected.")
    max_rate: Positive | None = Field(default=None, description="The fastest that it can change, a second or a step.")
    unit: Annotated[str, Field(max_length=LONGEST_NAME)] | None = Field(default=None, description="For display.")
    calibration: Calibration | None = None


class SlowError(_Part):
    """The part of a sensor's error that lasts: a first-order Gauss-Markov process."""

    std: Size | None = Field(default=None, description="In the sensor's unit; 0 says that it does not drift.")
    time_constant: Positive | None = Field(default=None, description="In seconds or steps.")


class Sensor(_Part):
    """What is known of one sensor, which reads gain × truth + offset + noise."""

    noise: Noise | None = Field(default=None, description="Its error variance.")
    observation: OpenMatrix | None = Field(default=None, description="Its own H, in place of the model's.")
    measures: Measures | None = Field(default=None, description="What it measures under `motion`; else position.")
    at: Annotated[list[Number], _expected("a list with a number for each axis, such as [0, 20]")] | None = Field(
        default=None, description="Where a range or a bearing is measured from."
    )
    channels: Names | None = Field(
        default=None, description="The channels it reports, in the order of its lists and matrices."
    )
    offset: PerChannel | None = Field(default=None, description="Learned under `auto`, otherwise zero.")
    gain: PerChannel | None = Field(default=None, description="Learned under `auto`, otherwise one.")
    range: Range | None = Field(
        default=None, description="[low, high] that it can show. A reading at an end says only 'at least' or 'at most'."
    )
    lag: Lag | None = Field(default=None, description="Its time constant, in seconds or steps.")
    reports: Literal["regular", "on_change"] | None = Field(
        default=None, description="With `on_change`, silence means that nothing has changed."
    )
    codes: Codes | None = Field(default=None, description="Values that are its error codes, and are rejected.")
    slow_error: SlowError | None = None
    std_scale: Positive | None = Field(default=None, description="What its stated `std` must be multiplied by.")
    effects: dict[Name, Effect] | None = Field(
        default=None, description="By covariate, what a unit of it adds to the reading."
    )
    reference: Flag = Field(default=False, description="A trusted sensor, against which the others are calibrated.")
    exclude: Flag = Field(
        default=False, description="Its readings are kept, but have no weight and no say in the level."
    )
    timeout: Positive | None = Field(default=None, description="Seconds without a reading after which it is silent.")
    status: str | None = Field(default=None, exclude=True, description="Ignored, so that `learned` is a valid spec.")


class AutoModel(_Part):
    """Each channel's dynamics are chosen from the data."""

    kind: Literal["auto"] = "auto"
    signal: dict[str, Any] | None = Field(
        default=None, exclude=True, description="Ignored: `learned` describes the signal."
    )


class ArmaModel(_Part):
    """(I + A₁q⁻¹ + …)(s − mean) = (I + C₁q⁻¹ + …)w."""

    kind: Literal["arma"]
    ar: Polynomial | None = None
    ma: Polynomial | None = None
    noise: Noise | None = Field(default=None, description="The variance of w.")
    mean: PerChannel | None = Field(default=None, description="Zero when `ar` is known, otherwise learned.")


class Initial(_Part):
    """The state at the first row, before that row's readings."""

    mean: list[Number] | None = None
    covariance: Annotated[
        Number | list[Number] | list[list[Number]] | None, _expected("a variance, a list of variances or a matrix")
    ] = None


class StateSpaceModel(_Part):
    """x(t+1) = Φx(t) + Bu(t) + Γw(t), yᵢ(t) = Hᵢx(t) + vᵢ(t)."""

    kind: Literal["state_space"]
    transition: OpenMatrix = Field(description="Φ.")
    noise_gain: OpenMatrix | None = Field(default=None, description="Γ; the identity when absent.")
    observation: OpenMatrix | None = Field(default=None, description="H, for sensors without their own.")
    control: OpenMatrix | None = Field(default=None, description="B. Batches then carry the controls u0, u1...")
    missing_control: Literal["zero", "hold"] = Field(
        default="zero", description="A control that is not sent is zero, or holds its last value."
    )
    noise: Noise | None = Field(default=None, description="The variance of w.")
    states: Names | None = Field(default=None, description="The names of the states; x0, x1... when absent.")
    initial: (
        Annotated[Initial, BeforeValidator(lambda given: {"mean": given} if isinstance(given, list) else given)] | None
    ) = Field(default=None, description="The first state: its mean, or its mean and covariance.")


class MotionModel(_Part):
    """A thing that moves in continuous time along one to three axes."""

    kind: Literal["motion"]
    axes: Annotated[Names, Field(max_length=MOST_AXES)] | None = Field(
        default=None, description="The names of the axes; lat and lon if `geographic`."
    )
    geographic: Flag = Field(default=False, description="The axes are lat and lon in degrees; all else is in metres.")
    noise: (
        Annotated[Positive | list[Positive], _expected("a variance above 0, or a list with one for each axis")] | None
    ) = Field(default=None, description="The variance of the acceleration.")
    time_constant: Annotated[Number, Field(ge=1e-12, le=1e12)] | None = Field(
        default=None, description="How long an acceleration lasts, in seconds or steps."
    )

    @property
    def axis_names(self) -> tuple[str, ...]:
        return tuple(self.axes or GEOGRAPHIC_AXES)

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        if not (self.axes or self.geographic):
            raise SpecError('model.axes: is required; name them, as in ["x", "y"], or set "geographic": true')
        if self.geographic and self.axis_names[:2] != GEOGRAPHIC_AXES:
            raise SpecError('model.axes: under `geographic` they are ["lat", "lon"], and perhaps a height in metres')
        return self


class Disturbance(_Part):
    """ARMA noise common to all sensors; white with `noise` alone."""

    ar: Polynomial | None = None
    ma: Polynomial | None = None
    noise: Noise | None = None


class Correlation(_Part):
    """Correlated noises, with v all sensors' noises stacked in the spec's order."""

    sensors: Noise | None = Field(default=None, description="E[v vᵀ]; it replaces the sensors' own `noise`.")
    process: KnownMatrix | None = Field(default=None, description="E[w(t) v(t)ᵀ].")


class Outputs(_Part):
    """Estimates beside the filtered one."""

    predict: Annotated[Count, Field(ge=1)] | None = Field(default=None, description="N, for x(t+N|t).")
    smooth: Count | None = Field(default=None, description="N, for x(t-N|t).")
    input_noise: Count | None = Field(default=None, description="N, for w(t-N|t).")
    local: Flag = Field(default=False, description="Each sensor's own filter.")
    covariance: Flag = Field(default=False, description="The state's covariance, under `motion` and `state_space`.")
    flags: Flag = Field(default=False, description="QARTOD's flag for each reading.")


class Alarm(_Part):
    """Limits that a channel should keep to."""

    model_config = ConfigDict(serialize_by_alias=True)

    above: Number | None = Field(default=None, description="It is raised above this.")
    below: Number | None = Field(default=None, description="It is raised below this.")
    hold: Duration = Field(default=0.0, alias="for", description="Seconds, or steps, beyond a limit until then.")
    hysteresis: Size | None = Field(default=None, description="How far back inside it ends; else the estimate's std.")
    channel: Name | None = Field(default=None, description="The channel or state, if there are several.")
    of: Literal["estimate", "any"] = Field(
        default="estimate", description="With `any`, the worst reading of a sensor that is not at fault."
    )

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError('needs a limit; give `above`, `below` or both, as in {"above": 8}')
        if self.above is not None and self.below is not None:
            if self.below >= self.above:
                raise ValueError("would always be raised; `below` is the lower limit, and `above` the upper")
            if 2 * (self.hysteresis or 0.0) >= self.above - self.below:
                raise ValueError("could never end; make `hysteresis` less than half the distance between the limits")
        return self


Model = AutoModel | ArmaModel | StateSpaceModel | MotionModel
_KINDS = tuple(get_args(model.model_fields["kind"].annotation)[0] for model in get_args(Model))


class Spec(_Part):
    """A session's settings. `{}` is complete: a parameter that is given is known, one that is left out is learned."""

    id: Annotated[str, AfterValidator(_session_id), Field(json_schema_extra={"pattern": ID_PATTERN})] | None = None
    channels: Annotated[
        dict[Name, Channel], BeforeValidator(_named, json_schema_input_type=list[Name] | dict[Name, Channel])
    ] = {}
    sensors: Annotated[
        dict[Name, Sensor], BeforeValidator(_named, json_schema_input_type=list[Name] | dict[Name, Sensor])
    ] = {}
    model: Annotated[
        Model, Field(discriminator="kind"), BeforeValidator(lambda given: AutoModel() if given == {} else given)
    ] = AutoModel()
    disturbance: Disturbance | None = None
    correlation: Correlation | None = None
    identifier: Literal["likelihood", "rels", "riv", "bcrls", "correlation"] = "likelihood"
    filter: Literal["kalman", "wiener"] = "kalman"
    fusion: Literal["measurement", "centralized", "matrix", "diagonal", "scalar", "covariance_intersection"] = (
        "measurement"
    )
    outputs: Outputs = Outputs()
    alarms: Annotated[dict[Name, Alarm], Field(max_length=MOST_ALARMS)] = {}
    guard: Flag | None = Field(default=None, description="Outlier and fault handling: on for `auto` and `motion`.")
    memory: Annotated[Count, Field(ge=10)] | None = Field(
        default=None, description="Steps over which learning forgets."
    )
    dead_band: Annotated[Annotated[Count, Field(ge=1, le=LONGEST_DEAD_BAND)] | None, AfterValidator(_retuned)] = Field(
        default=None, description="The most rows between two re-tunings of `arma` and `state_space`."
    )
    period: Annotated[Number, Field(ge=1e-6, le=1e10)] | None = Field(
        default=None, description="Seconds a step; times are put on that grid."
    )
    lateness: Annotated[Number, Field(ge=0)] = Field(
        default=60.0, description="Seconds by which a reading may be late."
    )
    timezone: Annotated[str, AfterValidator(_zone)] = Field(
        default="UTC", description="For ISO times without an offset."
    )
    live: Flag = Field(
        default=True, description="False for a finished recording, whose sensors the server's clock does not time out."
    )
    diagnostics: dict[str, Any] | None = Field(
        default=None, exclude=True, description="Ignored, so that `learned` is valid."
    )

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.outputs.covariance and self.model.kind not in ("motion", "state_space"):
            raise SpecError("outputs.covariance: only 'motion' and 'state_space' models have it; use `std` instead")
        for name, sensor in self.sensors.items():
            if self.model.kind != "motion" and (sensor.measures or sensor.at is not None):
                raise SpecError(
                    f"sensors.{name}.{'measures' if sensor.measures else 'at'}: this is for things that move; "
                    'set "model": {"kind": "motion", "axes": ["x", "y"]}, or leave it out'
                )
        return self

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> Self:
        """Check a spec in its JSON form, in which NumPy arrays may stand for lists; or raise `SpecError`."""
        try:
            return cls.model_validate(_plain(given))
        except ValidationError as error:
            raise SpecError("; ".join(_explain(problem) for problem in error.errors()[:5])) from None

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, without what is at its default."""
        plain = self.model_dump(mode="json", exclude_defaults=True)
        return {name: value for name, value in plain.items() if value != {} or name == "disturbance"}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


_EXAMPLES = {
    "model": ', such as {"kind": "auto"}',
    "outputs": ', such as {"predict": 5}',
    "alarms": '; write "alarms": {"too warm": {"above": 8, "for": 900}}',
    "channels": '; write "channels": ["x", "y"], or {"value": {"wrap": 360}}',
    "sensors": '; write "sensors": ["a", "b"], or {"a": {"noise": 0.25}}',
}


def _explain(problem: ErrorDetails) -> str:
    if isinstance(error := problem.get("ctx", {}).get("error"), SpecError):  # it names its own place
        return str(error)
    place = list(problem["loc"])
    if place[:1] == ["model"] and place[1:2] and place[1] in _KINDS:
        del place[1]
    message = problem["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    if problem["type"] in ("union_tag_not_found", "union_tag_invalid"):
        place, message = [*place, "kind"], "must be one of " + ", ".join(map(repr, _KINDS))
    elif problem["type"] in ("model_type", "model_attributes_type", "dict_type"):
        message = "must be an object" + _EXAMPLES.get(str(place[0]) if place else "", "")
    elif problem["type"] == "float_type" and place[-1] in ("timeout", "period", "lateness", "for"):
        message = "must be a number of seconds, such as 300"
    elif problem["type"] == "missing":
        message = "is required"
    return f"{'.'.join(map(str, place)) or 'spec'}: {message}"
