"""Files, pipes, and `-` for standard input and output."""

from streamsv_connectors.file.sink import open_sink
from streamsv_connectors.file.source import open_source

__all__ = ["open_sink", "open_source"]
