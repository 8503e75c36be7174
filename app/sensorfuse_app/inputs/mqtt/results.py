"""What is published: each session's newest row and problems, their discovery, and that the server is online."""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from typing import Any

import orjson

from sensorfuse.spec import GEOGRAPHIC_AXES
from sensorfuse_app.inputs.config import Mqtt
from sensorfuse_app.inputs.delivery import Delivery
from sensorfuse_app.inputs.mqtt.discovery import Discovery
from sensorfuse_app.inputs.mqtt.problems import watched
from sensorfuse_app.inputs.mqtt.topics import level
from sensorfuse_app.problems import as_problem
from sensorfuse_app.sessions import quantities
from sensorfuse_app.sessions.frames import dumps
from sensorfuse_app.sessions.state import SessionState, latest
from sensorfuse_app.stores.base import Entry, StoreError

Message = tuple[str, bytes]

_RETRY_SECONDS = 0.5
_PAGE = 100  # stored sessions that are published between two turns of the live ones
_LOCATION = "lat,lon"  # no channel's topic has a comma
_METRES_A_DEGREE = 111_195.0  # on the mean sphere, which is within 0.6% everywhere


class _Job(Enum):
    SAY_ONLINE = 1
    LIST_STORED = 2


class Results:
    """Only the ids of changed sessions queue up, so a slow broker gets the newest rows and costs no memory."""

    def __init__(self, config: Mqtt, delivery: Delivery) -> None:
        self.status_topic = f"{config.prefix}/status"
        self.waiting: OrderedDict[str | _Job, None] = OrderedDict()
        self.wake = asyncio.Event()
        self._config, self._delivery = config, delivery
        self._discovery = Discovery(config, self.status_topic)
        self._announced: dict[str, dict[str, int]] = {}  # by session and topic, the hash of the discovery message
        self._problems: dict[str, dict[str, int]] = {}  # likewise, of the last on a problem's topic; 0 if in doubt
        self._seqs: dict[str, int] = {}  # of each session's last entry that this replica committed
        self._farewells: dict[str, list[Message]] = {}  # of deleted sessions
        self._listed = ""  # the last id that was taken from the store
        if config.publish:
            delivery.hub.listen(self._note)
            delivery.hub.listen_for_deletions(self._note_deletion)

    def is_own(self, topic: str) -> bool:
        """Whether this server or a replica published there. Fusing that would feed an estimate its own output."""
        return bool(self._config.publish) and topic.startswith((f"{self._config.prefix}/", *self._discovery.roots))

    def overhear(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take a message on one of our own topics."""
        if topic == self.status_topic:
            if payload == b"offline" and not retained:  # the will of a replica, or of a connection that was ours
                self._enqueue(_Job.SAY_ONLINE)
        elif echoes := self._delivery.echoes:
            with suppress(ValueError, TypeError, KeyError):  # a replica's result may come back through this one
                session, channel = topic.removeprefix(f"{self._config.prefix}/").split("/")
                echoes.expect(session, channel, float(orjson.loads(payload)["estimate"]))

    def start_over(self) -> None:
        """The broker may have forgotten what it retained, and what it still has may be out of date."""
        if self._config.publish:
            self._announced, self._listed = {}, ""
            self._problems = {session: dict.fromkeys(topics, 0) for session, topics in self._problems.items()}
            self._enqueue(_Job.LIST_STORED)

    def stop_listing(self) -> None:
        self.waiting.pop(_Job.LIST_STORED, None)

    async def next_messages(self) -> list[Message]:
        """For the job that has waited longest."""
        job, _ = self.waiting.popitem(last=False)
        try:
            if isinstance(job, str):
                messages = await self._current(job)
                return self._farewells.pop(job, []) + messages
            if job is _Job.SAY_ONLINE:
                return [(self.status_topic, b"online")]
            await self._list_stored()
        except StoreError:
            self._enqueue(job)
            await asyncio.sleep(_RETRY_SECONDS)
        except Exception as error:  # one broken session must not end the connection, again and again
            self._delivery.ledger.warn("a result was not published", str(job), as_problem(error).detail)
        return []

    async def _list_stored(self) -> None:
        heads = await self._delivery.hub.store.heads(self._listed, _PAGE)
        for head in heads:
            self._note(head.life.id)
        if not self._listed:  # behind the first page, so that a result from before an outage is not shown as current
            self._enqueue(_Job.SAY_ONLINE)
        if len(heads) == _PAGE:
            self._listed = heads[-1].life.id
            self._enqueue(_Job.LIST_STORED)

    async def _current(self, session: str) -> list[Message]:
        hub = self._delivery.hub
        async with hub.resident.slot(session) as slot:
            # After an outage, the timeout may not have been announced yet.
            if not (state := await hub.resident.current(slot)):
                return []
            quiet = state.is_quiet(time.time(), hub.settings.quiet_after)
            return [*self._messages(state, quiet), *self._problem_messages(state)]

    def _enqueue(self, job: str | _Job) -> None:
        self.waiting[job] = None
        self.wake.set()

    def _is_published(self, session: str) -> bool:
        return any(pattern.match(session) is not None for pattern in self._config.publish)

    def _note(self, session: str, entry: Entry | None = None) -> None:
        if not self._is_published(session):
            return
        if entry:
            if self._seqs.get(session) != entry.seq - 1:  # another replica has published since
                self._problems[session] = dict.fromkeys(self._problems.get(session, ()), 0)
            self._seqs[session] = entry.seq
        self._enqueue(session)

    def _note_deletion(self, state: SessionState) -> None:
        if self._is_published(session := state.life.id):
            self._farewells.setdefault(session, []).extend(self._messages(state, quiet=True))
            topics = [*self._problems.get(session, ()), *(topic for topic, _ in self._problem_messages(state))]
            self._farewells[session] += [(topic, b"") for topic in dict.fromkeys(topics)]
            for known in (self._announced, self._problems, self._seqs):
                known.pop(session, None)
            self._enqueue(session)

    def _messages(self, state: SessionState, quiet: bool) -> Iterator[Message]:
        if not (row := latest(state.last_row, quiet)):
            return
        session, spec, silent = state.life.id, state.spec, state.silent_channels()
        for channel, estimate in row["estimate"].items():
            topic = f"{self._config.prefix}/{session}/{level(channel)}"
            if self._config.discovery:
                yield from self._announce(session, self._discovery.sensor(session, spec, channel, topic))
            if self._delivery.echoes and estimate is not None:
                self._delivery.echoes.expect(session, channel, estimate, state.readings_behind(channel))
            weights = {sensor: shares[channel] for sensor, shares in row["weights"].items() if channel in shares}
            result = {"time": row["time"], "estimate": estimate, "std": row["std"][channel], "weights": weights}
            yield topic, dumps(result | {"status": "no_data" if channel in silent else row["status"]})
        if quantities.is_geographic(spec) and (location := _location(row)):
            topic = f"{self._config.prefix}/{session}/{_LOCATION}"
            if self._config.discovery:
                yield from self._announce(session, self._discovery.tracker(session, topic))
            yield topic, dumps(location)

    def _problem_messages(self, state: SessionState) -> list[Message]:
        """Those that have changed. An empty one takes away what the broker retains of an alarm or a sensor."""
        session, current = state.life.id, {}
        for kind, name, problem in watched(state):
            current[topic := f"{self._config.prefix}/{session}/{kind}/{level(name)}"] = dumps(problem)
            if self._config.discovery:
                current.update([self._discovery.problem(session, kind, name, topic)])
        before, self._problems[session] = self._problems.get(session, {}), {it: hash(current[it]) for it in current}
        changed = [(topic, payload) for topic, payload in current.items() if before.get(topic) != hash(payload)]
        return changed + [(topic, b"") for topic in before if topic not in current]

    def _announce(self, session: str, discovery: Message) -> Iterator[Message]:
        announced = self._announced.setdefault(session, {})
        if announced.get(discovery[0]) != hash(discovery):
            announced[discovery[0]] = hash(discovery)
            yield discovery


def _location(row: dict[str, Any]) -> dict[str, Any] | None:
    """Both coordinates in one message, under Home Assistant's names. The accuracy is the RMS distance in metres."""
    (lat, lon), (north, east) = ([row[part][axis] for axis in GEOGRAPHIC_AXES] for part in ("estimate", "std"))
    if lat is None or lon is None:
        return None
    location = {"time": row["time"], "latitude": lat, "longitude": lon, "status": row["status"]}
    if north is not None and east is not None:
        location["gps_accuracy"] = _METRES_A_DEGREE * math.hypot(north, east * math.cos(math.radians(lat)))
    return location
