"""MQTT, as mqtt://HOST:PORT/TOPIC, at QoS 1."""

from streamsv_connectors.mqtt.sink import open_sink
from streamsv_connectors.mqtt.source import open_source

__all__ = ["open_sink", "open_source"]
