"""Apache Kafka, as kafka://HOST:PORT/TOPIC. docs/kafka.md explains the protocol."""

from streamsv_connectors.kafka.inspection import open_state
from streamsv_connectors.kafka.sink import open_sink
from streamsv_connectors.kafka.source import open_partitions

__all__ = ["open_partitions", "open_sink", "open_state"]
