"""A Parquet file as CSV text, so that its columns are found as any table's are."""

import io
from collections.abc import Iterator
from typing import IO

from streamsv.errors import UsageError

MAGIC = b"PAR1"
_ROWS_A_CHUNK = 2048
_BUFFER_BYTES = 1 << 20


class Parquet:
    def __init__(self, file: IO[bytes]) -> None:
        self.share_read = 0.0
        self._file = file

    def chunks(self) -> Iterator[bytes]:
        try:
            import pyarrow
        except ImportError:
            raise UsageError("Parquet needs an extra: pip install 'streamsv[parquet]'") from None
        try:
            yield from self._as_text()
        except (pyarrow.ArrowException, OSError, ValueError) as problem:
            raise UsageError(f"cannot read the Parquet file ({problem}): save it again") from None

    def _as_text(self) -> Iterator[bytes]:
        from pyarrow import csv, parquet, types

        file = parquet.ParquetFile(self._file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        unfit = (
            types.is_nested,
            types.is_binary,
            types.is_large_binary,
            types.is_fixed_size_binary,
        )
        fields = [each for each in file.schema_arrow if not any(test(each.type) for test in unfit)]
        # pandas stores its index last, and one that has no name is known only by coming first.
        fields.sort(key=lambda each: not types.is_temporal(each.type))
        names, rows = [each.name for each in fields], 0
        for batch in file.iter_batches(_ROWS_A_CHUNK, columns=names, use_threads=False):
            text = io.BytesIO()
            csv.write_csv(batch.select(names), text, csv.WriteOptions(include_header=not rows))
            rows += len(batch)
            self.share_read = rows / file.metadata.num_rows
            yield _a_row_a_line(text.getvalue(), len(batch) + (rows == len(batch)))


def _a_row_a_line(text: bytes, rows: int) -> bytes:
    """A line break inside a cell becomes a space."""
    if text.count(b"\n") == rows and b"\r" not in text:
        return text
    parts = text.split(b'"')
    parts[1::2] = [part.replace(b"\n", b" ").replace(b"\r", b" ") for part in parts[1::2]]
    return b'"'.join(parts)
