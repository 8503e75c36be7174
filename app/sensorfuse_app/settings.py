"""The server's settings. Each is a flag and an environment variable: `--max-rows` is `SENSORFUSE_MAX_ROWS`."""

# ruff: noqa: RUF009 (the calls in the defaults make fields)
import argparse
import math
import os
import re
from collections.abc import Callable, Collection
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any

from sensorfuse import SensorfuseError

MIB = 2**20
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
# Kubernetes tells each pod of a Service or a Docker link named sensorfuse by SENSORFUSE_PORT=tcp://ADDRESS:PORT.
_is_link = re.compile("(tcp|udp|sctp)://").match


def _switch(text: str) -> bool:
    if text.lower() not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise ValueError("use true or false")
    return text.lower() in ("1", "true", "yes", "on")


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ValueError("use a whole number above 0")
    return int(text)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise ValueError("use a number from 0 to 65535")
    return int(text)


def duration(text: str) -> float:
    try:
        seconds = float(text[:-1]) * _SECONDS[text[-1]] if text[-1:] in _SECONDS else float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError("use seconds, or a number with s, m, h or d, such as 30d")
    return seconds


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip().rstrip("/").lower() for name in text.split(",") if name.strip())


def _token(text: str) -> str:
    # What a websocket subprotocol can carry, so that every token also works from a browser.
    if not (text.isascii() and all(letter.isalnum() or letter in "!#$%&'*+-.^_`|~" for letter in text) and text):
        raise ValueError("use letters, digits and ._~- only, as `openssl rand -hex 24` gives")
    return text


def _one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError("use one of " + ", ".join(choices))
        return text.lower()

    return parse


def _about(group: str, parse: Callable[[str], Any], placeholder: str, meaning: str) -> dict[str, Any]:
    return {"group": group, "parse": parse, "placeholder": placeholder, "meaning": meaning}


def _setting(default: Any, *about: Any, secret: bool = False) -> Any:
    return field(default=default, repr=not secret, metadata=_about(*about))


def _limit(default: int, meaning: str) -> Any:
    return _setting(default, "limits", _count, "N", meaning)


@dataclass(frozen=True)
class Settings:
    host: str = _setting("127.0.0.1", "server", str, "ADDRESS", "the address to listen on")
    port: int = _setting(8000, "server", _port, "PORT", "the port to listen on; 0 takes a free one")
    demo: bool = _setting(False, "server", _switch, "", "run a live simulated session")
    config: Path | None = _setting(None, "server", Path, "FILE", "a TOML file of specs, inputs and notifications")
    no_auto_create: bool = _setting(False, "server", _switch, "", "refuse batches for sessions that do not exist")
    allow_future: bool = _setting(False, "server", _switch, "", "take readings dated ahead of the server's clock")
    quiet_after: float = _setting(
        60.0, "server", duration, "TIME", "the least silence after which a session is announced quiet; 0 is never"
    )

    data: Path = _setting(Path("sensorfuse-data"), "storage", Path, "DIR", "the folder of the SQLite store")
    store: str | None = _setting(
        None, "storage", str, "URL", "nats://HOST:PORT,... to use NATS JetStream instead", secret=True
    )
    store_replicas: int | None = _setting(
        None, "storage", _count, "N", "copies that JetStream keeps (default: 3 in a cluster, else 1)"
    )
    store_max_bytes: int | None = _setting(
        None, "storage", _count, "N", "bytes that one copy of JetStream's streams may take, if the account wants a size"
    )
    store_credentials: Path | None = _setting(None, "storage", Path, "FILE", "a NATS user's .creds file")
    retention: float = _setting(0.0, "storage", duration, "TIME", "drop history older than this; 0 keeps it all")
    idle_after: float = _setting(300.0, "storage", duration, "TIME", "when an unused session leaves memory")
    max_loaded: int = _setting(20_000, "storage", _count, "N", "sessions held in memory")

    token: str | None = _setting(None, "access", _token, "TOKEN", "the token that may read and write", secret=True)
    read_token: str | None = _setting(None, "access", _token, "TOKEN", "a token that may only read", secret=True)
    open: bool = _setting(False, "access", _switch, "", "need no token even when listening beyond loopback")
    allow_origins: tuple[str, ...] = _setting(
        (), "access", _names, "A,B", "web origins whose pages may call the server (CORS), or *"
    )
    allow_hosts: tuple[str, ...] = _setting((), "access", _names, "A,B", "host names of a server without a token, or *")

    max_body: int = _limit(16 * MIB, "bytes in a body or websocket frame, also after gzip")
    max_nesting: int = _limit(32, "depth of JSON")
    max_rows: int = _limit(1_000_000, "rows in a batch")
    max_cells: int = _limit(5_000_000, "a batch's rows times its session's columns")
    max_sensors: int = _limit(256, "sensors in a session")
    max_channels: int = _limit(64, "channels in a session")
    max_covariates: int = _limit(16, "covariates in a session")
    max_states: int = _limit(64, "states in a model")
    max_horizon: int = _limit(1000, "steps of prediction or smoothing")
    max_lateness: float = _setting(366 * 86400.0, "limits", duration, "TIME", "a spec's lateness")
    max_backfill: float = _setting(
        2 * 86400.0, "limits", duration, "TIME", "how far behind the newest row a backfill goes"
    )
    give_way_after: float = _setting(
        86400.0, "limits", duration, "TIME", "the silence after which a sensor gives way at --max-sensors"
    )
    max_session_memory: int = _limit(256 * MIB, "bytes that one session's state may take")
    max_sessions: int = _limit(1_000_000, "sessions in the store")
    max_subscribers: int = _limit(10_000, "websockets on this server")
    max_backlog: int = _limit(16 * MIB, "bytes that may wait for one subscriber")

    log_level: str = _setting(
        "info", "operations", _one_of("debug", "info", "warning", "error"), "LEVEL", "debug also logs each request"
    )
    log_format: str = _setting(
        "auto", "operations", _one_of("auto", "json", "text"), "FORMAT", "json or text; auto is text on a terminal"
    )
    session_metrics: bool = _setting(False, "operations", _switch, "", "add each session's estimate to /metrics")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_flags(parser: argparse.ArgumentParser, only: Collection[str] | None = None) -> None:
    groups: dict[str, Any] = {}
    for setting in fields(Settings):
        if only is not None and setting.name not in only:
            continue
        about = setting.metadata
        if about["group"] not in groups:
            groups[about["group"]] = parser.add_argument_group(about["group"])
        if about["parse"] is _switch:
            options = {"action": "store_const", "const": "true", "help": about["meaning"]}
        else:
            options = {"metavar": about["placeholder"], "help": about["meaning"] + _shown_default(setting)}
        groups[about["group"]].add_argument(flag(setting.name), **options)


def read_settings(arguments: argparse.Namespace) -> Settings:
    """Flags win over the environment, in which an empty variable counts as absent."""
    given = vars(arguments)
    values = {}
    for setting in fields(Settings):
        source, text = flag(setting.name), given.get(setting.name)
        if text is None and setting.name in given:
            source = f"SENSORFUSE_{setting.name.upper()}"
            text = os.environ.get(source) or None
            if setting.name == "port" and _is_link(text or ""):
                continue
        try:
            if text is not None:
                values[setting.name] = setting.metadata["parse"](text)
        except ValueError as error:
            raise SensorfuseError(f"{source}: {error}") from None
    if given.get("data") is not None:
        if given.get("store") is not None:
            raise SensorfuseError("--data and --store are two places for the same thing; pass one of them")
        values.pop("store", None)
    if values.get("open") and (values.get("token") or values.get("read_token")):
        raise SensorfuseError("--open means no token, yet one is set; leave out one or the other")
    return Settings(**values)


def _shown_default(setting: Field[Any]) -> str:
    if not setting.default:
        return ""
    return (
        f" (default: {setting.default:.0f})" if isinstance(setting.default, float) else f" (default: {setting.default})"
    )
