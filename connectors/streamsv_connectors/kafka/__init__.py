"""Apache Kafka, as kafka://HOST:PORT/TOPIC. Delivery is at least once."""

from streamsv_connectors.kafka.sink import open_sink
from streamsv_connectors.kafka.source import open_source

__all__ = ["open_sink", "open_source"]
