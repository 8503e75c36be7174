"""Rules: what each field of a point or a message is: a sensor's reading, its stated std, or a covariate."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Annotated, Any, NamedTuple, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from sensorfuse.batch import check_name, parse_cell
from sensorfuse.errors import suggest
from sensorfuse.spec import ID_PATTERN, LARGEST_NUMBER, LONGEST_NAME
from sensorfuse_app.inputs.mqtt.topics import Topic
from sensorfuse_app.inputs.patterns import Names, Pattern, Template, session_id

_TEMPLATES = ("session", "sensor", "channel", "std", "covariate", "unit")
_QUOTED = "payload."  # in a template, before the name of another field of the same message or point


def from_text(build: Callable[[str], Any]) -> PlainValidator:
    def check(given: Any) -> Any:
        if not isinstance(given, str):
            raise ValueError("must be a text in quotes")
        return build(given)

    return PlainValidator(check)


def expand(text: str) -> str:
    def value(variable: re.Match[str]) -> str:
        if not (found := os.environ.get(variable[1])):
            raise ValueError(f"the environment variable {variable[1]} is not set; set it where the server starts")
        return found

    return re.sub(r"\$\{(\w+)\}", value, text)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; use an IANA name such as 'Europe/Berlin'") from None


OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
Expanded = Annotated[str, AfterValidator(expand)]
AnyPattern = Annotated[Pattern, from_text(Pattern)]
PathPattern = Annotated[Pattern, from_text(partial(Pattern, separator="."))]
AnyTemplate = Annotated[Template, from_text(Template)]


class Table(BaseModel):
    """A table of the config file."""

    model_config = ConfigDict(frozen=True, strict=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        unknown = [key for key in given if key not in known] if isinstance(given, dict) else []
        if unknown:
            raise ValueError(f"unknown key {unknown[0]!r}; {suggest(unknown[0], known)}")
        return given


class Place(NamedTuple):
    session: str
    sensor: str  # or the covariate
    channel: str  # empty for a covariate

    @property
    def is_covariate(self) -> bool:
        return not self.channel


class Rule(Table):
    fields: Annotated[list[AnyPattern], OneOrMore, Field(min_length=1)] | None = None
    session: AnyTemplate
    sensor: AnyTemplate | None = None
    channel: AnyTemplate = Template("{field}")
    std: AnyTemplate | None = None
    covariate: AnyTemplate | None = None
    unit: AnyTemplate | None = None
    ignore: Annotated[list[AnyPattern], OneOrMore] = []

    @model_validator(mode="after")
    def _check_role(self) -> Self:
        if self.covariate and (others := sorted(self.model_fields_set & {"sensor", "channel", "std", "unit"})):
            raise ValueError(f"a covariate has no {others[0]}; give the readings a rule of their own")
        if self.std and not self.std.fill(dict.fromkeys(self.std.names, "")):
            raise ValueError('std must name another field than the reading, such as "acc" or "{field}_std"')
        return self

    @field_validator("session")
    @classmethod
    def _check_session(cls, template: Template) -> Template:
        """What a sender fills in is made valid, but the file's own text should be so already."""
        if not re.fullmatch(ID_PATTERN, template.fill(dict.fromkeys(template.names, "x"))):
            raise ValueError("must be up to 128 letters, digits and ._- that start with a letter or digit")
        return template

    def pick(self, field: str) -> Names | None:
        """What the field's name gives to the templates, if the rule takes it."""
        if any(pattern.match(field) is not None for pattern in self.ignore):
            return None
        if self.fields is None:
            return None if field in self.quoted else {"field": field}
        found = (pattern.match(field) for pattern in self.fields)
        return next(({"field": field, **names} for names in found if names is not None), None)

    @cached_property
    def quoted(self) -> list[str]:
        """The fields whose text its templates use."""
        templates = filter(None, (getattr(self, key) for key in _TEMPLATES))
        names = (name for template in templates for name in template.names)
        return [name.removeprefix(_QUOTED) for name in names if name.startswith(_QUOTED)]

    def is_std(self, field: str) -> bool:
        """Whether the field holds the stated std of others."""
        return self._std_fields is not None and self._std_fields.match(field) is not None

    @cached_property
    def _std_fields(self) -> Pattern | None:
        return Pattern(self.std.text) if self.std else None

    def names(self, field: str) -> bool:
        """Whether it asks for this very field."""
        return any(pattern.text == field for pattern in self.fields or ())

    def reading(self, value: Any) -> float:
        """NaN if there is none. Only a field that was asked for by name may hold its number as text."""
        if self.fields is None and type(value) not in (float, int):
            return math.nan
        number = value if type(value) is float else parse_cell(value)
        return number if abs(number) <= LARGEST_NUMBER else math.nan

    def place(self, names: Names, usual_sensor: str) -> Place:
        """Raises `ValueError` if the names cannot be used."""
        session = session_id(_filled(self.session, names))
        if self.covariate:
            check_name(name := _filled(self.covariate, names), "covariates")
            return Place(session, name, "")
        place = Place(
            session, _filled(self.sensor, names) if self.sensor else usual_sensor, _filled(self.channel, names)
        )
        check_name(place.sensor)
        check_name(place.channel)
        return place

    def std_field(self, names: Names) -> str | None:
        return _filled(self.std, names) if self.std else None

    def stated_unit(self, names: Names) -> str:
        """Empty if the rule or the message states none."""
        try:
            return self.unit.fill(names).strip()[:LONGEST_NAME] if self.unit else ""
        except KeyError:
            return ""


class InfluxRule(Rule):
    """With nothing given, the default layout."""

    measurement: AnyPattern | None = None
    tags: dict[str, AnyPattern] = {}
    session: AnyTemplate = Template("{measurement}")

    def match(self, measurement: str, tags: Mapping[str, str]) -> Names | None:
        found = [pattern.match(tags[tag]) if tag in tags else None for tag, pattern in self.tags.items()]
        found.append(self.measurement.match(measurement) if self.measurement else {})
        names = {**tags, "measurement": measurement}
        for more in found:
            if more is None:
                return None
            names |= more
        return names


class MqttRule(Rule):
    topic: Annotated[Topic, from_text(Topic)]
    fields: Annotated[list[PathPattern], OneOrMore, Field(min_length=1)] | None = None
    time: str | None = None
    timezone: Annotated[ZoneInfo, from_text(_zone)] | None = None
    changes_only: bool = False
    durable: bool = False

    def pick(self, field: str) -> Names | None:
        return None if field == self.time else super().pick(field)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        in_every_field = set.intersection(*(set(field.names) for field in self.fields)) if self.fields else set()
        known = ["topic", "field", *self.topic.names, *sorted(in_every_field)]
        known += [_QUOTED + field for field in self.quoted]
        for key in _TEMPLATES:
            _require_known(key, template.names if (template := getattr(self, key)) else (), known)
        if self.timezone and not self.time:
            raise ValueError("timezone has no effect without time; name the time's field, or leave both out")
        if self.durable and not self.time:
            raise ValueError("durable needs time, or queued messages would pass for new; name the time's field")
        return self


R = TypeVar("R", bound=Rule)


def taking(matches: Iterable[tuple[R, Names]], field: str) -> Iterator[tuple[R, Names]]:
    """Of the rules that match a point or a message, those that take this field, each with the names for its templates.

    It is a reading by one rule at most. Once it is a covariate or a std, only a rule with `fields` makes it that.
    """
    spoken_for = False
    for rule, names in matches:
        if rule.is_std(field):
            spoken_for = True
        elif (rule.fields or rule.covariate or not spoken_for) and (more := rule.pick(field)) is not None:
            yield rule, {**names, **more}
            if not rule.covariate:
                return
            spoken_for = True


def quotations(fields: Mapping[str, Any], wanted: Iterable[str]) -> dict[str, str]:
    """For the templates, those of the wanted fields that hold a text or a number."""
    found = ((name, fields.get(name)) for name in wanted)
    return {
        _QUOTED + name: value if type(value) is str else repr(value).removesuffix(".0")
        for name, value in found
        if type(value) in (str, int, float) and value != ""
    }


def stated_std(fields: Mapping[str, Any], name: str | None) -> float:
    """What the field of this name holds, or NaN; `ValueError` if it is no standard deviation."""
    if name is None:
        return math.nan
    try:
        std = parse_cell(fields.get(name))
    except ValueError as error:
        raise ValueError(f"its std {name!r:.60}: {error}") from None
    if std < 0:
        raise ValueError(f"its std {name!r:.60} is negative; leave it out where the sensor states none")
    return std if 0 < std <= LARGEST_NUMBER else math.nan


def _filled(template: Template, names: Names) -> str:
    try:
        return template.fill(names)
    except KeyError as error:
        name: str = error.args[0]
        what = f"field {name.removeprefix(_QUOTED)!r}" if name.startswith(_QUOTED) else f"tag {name!r}"
        raise ValueError(f"its rule needs the {what}; send that, or change the rule") from None


def _require_known(key: str, names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{key} uses {{{name}}}, which neither topic nor fields gives; {suggest(name, known)}")
