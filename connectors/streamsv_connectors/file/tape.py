"""The bytes of a file or pipe, which can be read again from their start."""

import io
import os
import select
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO

from streamsv_connectors.file.opening import is_regular

CHUNK_BYTES = 1 << 16
_IN_MEMORY = 1 << 22
_GZIP = 16 + zlib.MAX_WBITS


def scratch_file() -> IO[bytes]:
    """In memory while it is small, and then in TMPDIR."""
    return tempfile.SpooledTemporaryFile(_IN_MEMORY)


class Tape:
    def __init__(self, file: io.FileIO) -> None:
        self.is_regular = is_regular(file)
        self.share_read: float | None = None
        self.keeps = True
        """Whether what a pipe gives from now on will be wanted again."""
        self._file = file
        self._start = file.tell() if self.is_regular else 0
        self._kept: IO[bytes] = file if self.is_regular else scratch_file()
        self._has_ended = self.is_regular

    def chunks(self) -> Iterator[bytes]:
        place = self._start
        while chunk := self._read_kept(place):
            place += len(chunk)
            if self.is_regular:
                self.share_read = place / max(os.fstat(self._file.fileno()).st_size, place)
            yield chunk
        while not self._has_ended and (chunk := self._read_pipe()):
            if self.keeps:
                self._kept.write(chunk)
            yield chunk
        self._has_ended = True

    def whole(self) -> IO[bytes]:
        """As a file that can seek. A pipe is read to its end for that."""
        if not self.is_regular:
            for _ in self.chunks():
                pass
        return self._kept

    def _read_kept(self, place: int) -> bytes:
        self._kept.seek(place)
        return self._kept.read(CHUNK_BYTES)

    def _read_pipe(self) -> bytes:
        # An inherited pipe may be non-blocking, and then gives None while it is empty.
        while (data := self._file.read(CHUNK_BYTES)) is None:
            select.select([self._file], [], [])
        return data


def gunzipped(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Unlike `gzip`, it gives what it has without waiting for a pipe to fill a buffer."""
    member = None
    for data in chunks:
        # Zeros may pad a file between members.
        while data := data if member else data.lstrip(b"\0"):
            member = member or zlib.decompressobj(_GZIP)
            while text := member.decompress(data, CHUNK_BYTES):
                yield text
                data = b"" if member.eof else member.unconsumed_tail
            data, member = (member.unused_data, None) if member.eof else (b"", member)
    if member:
        raise zlib.error("it is cut short")
