"""Has aiokafka hand over each record as its compiled parser made it.

Its consumer copies every record into a Python object of eleven fields, which is most of the cost
of reading a tick. The four that are needed here have the same names in both.
"""

from collections.abc import Iterator
from typing import Any

from aiokafka.consumer import fetcher


class _BareRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def __iter__(self) -> Iterator[Any]:
        records: Iterator[Any] = self._records_iterator
        return records

    def _consumer_record(self, _: object, record: Any) -> Any:
        return record


def install() -> None:
    """For every consumer of this process: aiokafka has no setting for it."""
    fetcher.PartitionRecords = _BareRecords
