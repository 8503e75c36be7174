"""Rules: which session, sensor and channel each field of a point or a message is a reading of."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Annotated, Any, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, field_validator, model_validator

from sensorfuse.batch import check_name, parse_cell
from sensorfuse.errors import suggest
from sensorfuse.spec import ID_PATTERN, LARGEST_NUMBER
from sensorfuse_app.inputs.mqtt.topics import Topic
from sensorfuse_app.inputs.patterns import Names, Pattern, Template, session_id


def from_text(build: Callable[[str], Any]) -> PlainValidator:
    def check(given: Any) -> Any:
        if not isinstance(given, str):
            raise ValueError("must be a text in quotes")
        return build(given)

    return PlainValidator(check)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; use an IANA name such as 'Europe/Berlin'") from None


OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
AnyPattern = Annotated[Pattern, from_text(Pattern)]
PathPattern = Annotated[Pattern, from_text(partial(Pattern, separator="."))]
AnyTemplate = Annotated[Template, from_text(Template)]


class Table(BaseModel):
    """A table of the config file."""

    model_config = ConfigDict(frozen=True, strict=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        unknown = [key for key in given if key not in cls.model_fields] if isinstance(given, dict) else []
        if unknown:
            raise ValueError(f"unknown key {unknown[0]!r}; {suggest(unknown[0], cls.model_fields)}")
        return given


class Place(NamedTuple):
    session: str
    sensor: str
    channel: str


class Rule(Table):
    fields: Annotated[list[AnyPattern], OneOrMore, Field(min_length=1)] | None = None
    session: AnyTemplate
    sensor: AnyTemplate | None = None
    channel: AnyTemplate = Template("{field}")

    @field_validator("session")
    @classmethod
    def _check_session(cls, template: Template) -> Template:
        """What a sender fills in is made valid, but the file's own text should be so already."""
        if not re.fullmatch(ID_PATTERN, template.fill(dict.fromkeys(template.names, "x"))):
            raise ValueError("must be up to 128 letters, digits and ._- that start with a letter or digit")
        return template

    def pick(self, field: str) -> Names | None:
        """What the field's name gives to the templates, if the rule takes it."""
        if self.fields is None:
            return {"field": field}
        found = (pattern.match(field) for pattern in self.fields)
        return next(({"field": field, **names} for names in found if names is not None), None)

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
        try:
            sensor = self.sensor.fill(names) if self.sensor else usual_sensor
            place = Place(session_id(self.session.fill(names)), sensor, self.channel.fill(names))
        except KeyError as error:
            raise ValueError(f"its rule needs the tag {error}; send that tag, or change the rule") from None
        check_name(place.sensor)
        check_name(place.channel)
        return place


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

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        in_every_field = set.intersection(*(set(field.names) for field in self.fields)) if self.fields else set()
        known = ["topic", "field", *self.topic.names, *sorted(in_every_field)]
        for key, template in (("session", self.session), ("sensor", self.sensor), ("channel", self.channel)):
            _require_known(key, template.names if template else (), known)
        if self.timezone and not self.time:
            raise ValueError("timezone has no effect without time; name the time's field, or leave both out")
        if self.durable and not self.time:
            raise ValueError("durable needs time, or queued messages would pass for new; name the time's field")
        return self


def _require_known(key: str, names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{key} uses {{{name}}}, which neither topic nor fields gives; {suggest(name, known)}")
