"""Home Assistant's discovery: a session is a device, with entities for its estimates, its place and its problems."""

import re
from typing import Any

from sensorfuse import Spec, __version__
from sensorfuse_app.inputs.config import Mqtt
from sensorfuse_app.inputs.home_assistant import OWN, object_id
from sensorfuse_app.inputs.patterns import plain
from sensorfuse_app.sessions import quantities
from sensorfuse_app.sessions.frames import dumps

_DEVICE_CLASSES = {"°C": "temperature", "°F": "temperature", "hPa": "pressure", "V": "voltage", "W": "power"}
_DEGREE_DIGITS = 6  # a tenth of a metre
_HAS_DATA = "{{ 'offline' if value_json.status == 'no_data' else 'online' }}"


class Discovery:
    def __init__(self, config: Mqtt, status_topic: str) -> None:
        self._status_topic = status_topic
        self._node = config.prefix if re.fullmatch("[A-Za-z0-9_-]+", config.prefix) else plain(config.prefix)
        self._prefix = config.discovery_prefix
        self.roots = tuple(self._root(platform) for platform in ("sensor", "device_tracker", "binary_sensor"))

    def sensor(self, session: str, spec: Spec, channel: str, state_topic: str) -> tuple[str, bytes]:
        """A topic for each channel keeps users' names out of the templates, which Home Assistant runs."""
        fields = {
            "state_topic": state_topic,
            "value_template": "{{ value_json.estimate }}",
            "state_class": "measurement",
            "suggested_display_precision": _DEGREE_DIGITS if quantities.is_coordinate(spec, channel) else 2,
        }
        if unit := quantities.unit(spec, channel):
            fields["unit_of_measurement"] = unit
        if unit in _DEVICE_CLASSES:
            fields["device_class"] = _DEVICE_CLASSES[unit]
        return self._entity("sensor", session, channel, state_topic, fields)

    def tracker(self, session: str, state_topic: str) -> tuple[str, bytes]:
        """It has no state of its own: Home Assistant finds the zone from the attributes."""
        return self._entity("device_tracker", session, "location", state_topic, {"source_type": "gps"})

    def problem(self, session: str, kind: str, name: str, state_topic: str) -> tuple[str, bytes]:
        """For an alarm or a sensor. It stays available without data, which is when it has most to say."""
        fields = {
            "state_topic": state_topic,
            "value_template": "{{ 'ON' if value_json.problem else 'OFF' }}",
            "device_class": "problem",
            "availability": [{"topic": self._status_topic}],
        }
        return self._entity("binary_sensor", session, f"{kind} {name}", state_topic, fields)

    def _entity(self, platform: str, session: str, title: str, topic: str, fields: dict[str, Any]) -> tuple[str, bytes]:
        name, entity_id = plain(f"{session}/{title}"), object_id(OWN, session, title)
        entity = {
            "name": title,
            "unique_id": f"{self._node}_{name}",
            "default_entity_id": f"{platform}.{entity_id}",
            "object_id": entity_id,  # the same, for older releases
            "json_attributes_topic": topic,
            "availability": [{"topic": self._status_topic}, {"topic": topic, "value_template": _HAS_DATA}],
            "availability_mode": "all",
            "device": {"identifiers": [f"{self._node}/{session}"], "name": session, "manufacturer": "sensorfuse"},
            "origin": {"name": "sensorfuse", "sw_version": __version__},
        }
        return f"{self._root(platform)}{name}/config", dumps(entity | fields)

    def _root(self, platform: str) -> str:
        return f"{self._prefix}/{platform}/{self._node}/"
