"""Home Assistant's discovery: each session is a device, and each channel an entity."""

import re

from sensorfuse import __version__
from sensorfuse_app.inputs.config import Mqtt
from sensorfuse_app.inputs.home_assistant import OWN, object_id
from sensorfuse_app.inputs.patterns import plain
from sensorfuse_app.sessions.frames import dumps

_DEVICE_CLASSES = {"°C": "temperature", "°F": "temperature", "hPa": "pressure", "V": "voltage", "W": "power"}
_HAS_DATA = "{{ 'offline' if value_json.status == 'no_data' else 'online' }}"


class Discovery:
    def __init__(self, config: Mqtt, status_topic: str) -> None:
        self._status_topic = status_topic
        self._node = config.prefix if re.fullmatch("[A-Za-z0-9_-]+", config.prefix) else plain(config.prefix)
        self.root = f"{config.discovery_prefix}/sensor/{self._node}/"

    def message(self, session: str, channel: str, unit: str | None, state_topic: str) -> tuple[str, bytes]:
        """A topic for each channel keeps users' names out of the templates, which Home Assistant runs."""
        name, entity_id = plain(f"{session}/{channel}"), object_id(OWN, session, channel)
        entity = {
            "name": channel,
            "unique_id": f"{self._node}_{name}",
            "default_entity_id": f"sensor.{entity_id}",
            "object_id": entity_id,  # the same, for older releases
            "state_topic": state_topic,
            "value_template": "{{ value_json.estimate }}",
            "json_attributes_topic": state_topic,
            "availability": [{"topic": self._status_topic}, {"topic": state_topic, "value_template": _HAS_DATA}],
            "availability_mode": "all",
            "state_class": "measurement",
            "suggested_display_precision": 2,
            "device": {"identifiers": [f"{self._node}/{session}"], "name": session, "manufacturer": "sensorfuse"},
            "origin": {"name": "sensorfuse", "sw_version": __version__},
        }
        if unit:
            entity["unit_of_measurement"] = unit
        if unit in _DEVICE_CLASSES:
            entity["device_class"] = _DEVICE_CLASSES[unit]
        return f"{self.root}{name}/config", dumps(entity)
