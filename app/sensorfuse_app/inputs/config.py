"""The TOML file of `--config`: the specs of sessions, and the rules for line protocol, MQTT and notifications."""

import os
import ssl
import tomllib
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

from sensorfuse import SensorfuseError, Spec
from sensorfuse_app.inputs.mqtt.topics import check_group, check_prefix
from sensorfuse_app.inputs.patterns import Pattern
from sensorfuse_app.inputs.rules import AnyPattern, Expanded, InfluxRule, MqttRule, OneOrMore, Table, expand, from_text
from sensorfuse_app.notify.rules import Rule
from sensorfuse_app.sessions.limits import check_spec
from sensorfuse_app.settings import Settings

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MEANINGS = {
    "missing": "is required",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list; each rule starts with a heading in double brackets",
    "string_type": "must be a text in quotes",
    "bool_type": "must be true or false",
    "too_short": "must not be empty",
}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool


def _address(text: str) -> Address:
    """No message quotes the URL, in case it holds a password."""
    text = expand(text)
    if "@" in text:
        raise ValueError("must not hold credentials; give them as username and password")
    try:
        url = urlsplit(text)
        if url.hostname and url.hostname.encode("idna") and not url.path.strip("/"):
            return Address(url.hostname, url.port or _PORTS[url.scheme], url.scheme == "mqtts")
    except (KeyError, ValueError):
        pass
    raise ValueError("must be mqtt://HOST or, for TLS, mqtts://HOST, with :PORT if that is not the usual one")


def _file(given: Any, info: ValidationInfo) -> Path:
    assert info.context is not None
    path: Path = info.context.config.parent / expand(str(given))
    if not os.access(path, os.R_OK) or path.is_dir():
        raise ValueError(f"cannot read {path}; give a file's path, absolute or from the config file's folder")
    return path


def _spec(given: Any, info: ValidationInfo) -> Spec:
    assert info.context is not None
    spec = Spec.from_dict(given)
    check_spec(spec, info.context)
    if spec.id is not None:
        raise ValueError("id: is the table's name; leave it out")
    if spec.model.kind in ("arma", "state_space") and spec.period is None:
        raise ValueError(f"period: these readings carry times, so a {spec.model.kind} model needs the seconds a step")
    return spec


File = Annotated[Path, PlainValidator(_file)]
Prefix = Annotated[str, AfterValidator(check_prefix)]


class Influx(Table):
    rules: Annotated[list[InfluxRule], Field(min_length=1)] = Field(default_factory=lambda: [InfluxRule()])


class Mqtt(Table):
    url: Annotated[Address, from_text(_address)]
    username: Expanded | None = None
    password: Expanded | None = Field(default=None, repr=False)
    client_id: Expanded | None = None
    ca: File | None = None
    certificate: File | None = None
    key: File | None = None
    share: Annotated[str, AfterValidator(check_group)] | None = None
    prefix: Prefix = "sensorfuse"
    publish: Annotated[list[AnyPattern], OneOrMore] = Field(default_factory=lambda: [Pattern("*")])
    discovery: bool = False
    discovery_prefix: Prefix = "homeassistant"
    rules: list[MqttRule] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_together(self, info: ValidationInfo) -> Self:
        if self.password and not self.username:
            raise ValueError("password needs a username; add one")
        if (self.ca or self.certificate) and not self.url.tls:
            raise ValueError("ca and certificate are for TLS; start url with mqtts://")
        if self.key and not self.certificate:
            raise ValueError("key needs its certificate; add that")
        if self.discovery and not self.publish:
            raise ValueError("discovery has nothing to announce while publish is empty; leave out one of them")
        if info.context and info.context.store and not self.client_id and any(rule.durable for rule in self.rules):
            raise ValueError(
                'with --store, a durable rule needs a lasting client_id for each replica, such as "${NAME}"'
            )
        for number, rule in enumerate(self.rules, 1):
            if self.publish and f"{rule.topic.filter}/".startswith(f"{self.prefix}/"):
                raise ValueError(f"the topic of rule {number} lies under prefix, where the results go; change either")
        self.tls_context()
        return self

    def tls_context(self) -> ssl.SSLContext | None:
        """It reads the files anew, so a renewed certificate serves from the next connection on."""
        if not self.url.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            raise ValueError(f"ca cannot be used ({error}); give the authority's certificate as PEM") from None
        try:
            if self.certificate:
                context.load_cert_chain(self.certificate, self.key, password="")  # so that nothing prompts for one
        except OSError as error:
            raise ValueError(f"certificate and key cannot be used ({error}); give a pair as unencrypted PEM") from None
        return context


class Config(Table):
    sessions: dict[AnyPattern, Annotated[Spec, PlainValidator(_spec)]] = Field(default_factory=dict)
    influx: Influx = Field(default_factory=Influx)
    mqtt: Mqtt | None = None
    notify: list[Rule] = Field(default_factory=list)

    def spec(self, session: str) -> Spec | None:
        """What the session starts with, if the file says."""
        return next((spec for pattern, spec in self.sessions.items() if pattern.match(session) is not None), None)


def load(settings: Settings) -> Config:
    """Or raise a `SensorfuseError` that names the key and the fix."""
    if (path := settings.config) is None:
        return Config()
    try:
        return Config.model_validate(tomllib.loads(path.read_text("utf-8-sig")), context=settings)
    except OSError as error:
        raise SensorfuseError(f"--config: cannot read {path} ({error.strerror}); check the path") from None
    except UnicodeDecodeError:
        raise SensorfuseError(f"{path}: is not UTF-8; save it in that encoding") from None
    except tomllib.TOMLDecodeError as error:
        raise SensorfuseError(f"{path}: is not valid TOML: {error}") from None
    except ValidationError as error:
        raise SensorfuseError(f"{path}: " + "; ".join(map(_explain, error.errors()[:5]))) from None


def _explain(problem: ErrorDetails) -> str:
    """Entries of a list count from 1, as a person would."""
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    meaning = _MEANINGS.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    return f"{key[1:]}: {meaning}" if key else meaning
