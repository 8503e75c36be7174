"""Whether each alarm and each sensor of a session has a problem."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from sensorfuse_app.sessions.state import SessionState


class Watched(NamedTuple):
    kind: Literal["alarm", "sensor"]
    name: str
    state: dict[str, Any]


def watched(state: SessionState) -> Iterator[Watched]:
    troubles: dict[tuple[str, str | None], list[Any]] = {}
    for one in state.pipeline.troubles:
        key = ("alarm", one["name"]) if one["kind"] == "alarm" else ("sensor", one["sensor"])
        troubles.setdefault(key, []).append(one)

    def of(kind: Literal["alarm", "sensor"], name: str) -> Watched:
        return Watched(kind, name, {"problem": (kind, name) in troubles, "episodes": troubles.get((kind, name), [])})

    yield from (of("alarm", name) for name in state.spec.alarms)
    yield from (of("sensor", name) for name in state.pipeline.sensors)
