"""The MQTT bridge: readings in from topics, results out to topics. Only `bridge` and `link` need the extra `mqtt`."""
