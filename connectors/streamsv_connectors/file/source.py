"""Reads a file or a pipe.

A run that resumes reads the file from its start, and marks what the last run has seen.
That gives the header and the line numbers, and works on gzip too.
"""

import gzip
import io
import os
import select
import zlib
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TypeVar

from streamsv.engine.checkpoint import Cursor
from streamsv.errors import TransportError, UsageError
from streamsv.service.connector import SourceOptions, local_path
from streamsv.service.deliveries import Chunk, End
from streamsv.service.losses import report_loss
from streamsv.service.worker_thread import WorkerThread
from streamsv_connectors.file.opening import is_regular, opened

Result = TypeVar("Result")

_CHUNK_BYTES = 1 << 16
_GZIP_MAGIC = b"\x1f\x8b"
_FORMAT_SUFFIXES = (".gz", ".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson")


class FileSource:
    ready = True

    def __init__(self, url: str, file: io.FileIO, thread: WorkerThread, has_state: bool) -> None:
        self.name = _symbol_of(local_path(url) or Path("stdin"))
        self.lag: Mapping[int, int] = {}
        self.is_resumable = has_state and is_regular(file)
        self._url = url
        self._file = file
        self._thread = thread
        is_gzip = is_regular(file) and os.pread(file.fileno(), 2, 0) == _GZIP_MAGIC
        self._unzipped = gzip.GzipFile(fileobj=file) if is_gzip else None
        self._seen_bytes = self._bytes = self._checksum = 0

    async def resume(self, last: Cursor, accept_loss: bool) -> None:
        if await self._on_thread(lambda: self._checksum_of_first(last["bytes"])) == last["crc"]:
            # The file may have been renamed, and its ticks must keep their symbol.
            self._seen_bytes, self.name = last["bytes"], last["name"]
        else:
            report_loss(
                f"{self._url} does not start with the {last['bytes']:,} bytes that the state "
                "was made from: it has been changed, or is another file",
                "read it from its first line, with the filters as they are",
                accept_loss,
            )

    def _checksum_of_first(self, count: int) -> int | None:
        stream, checksum = self._unzipped or self._file, 0
        start = stream.tell()
        while count and (data := self._read(min(count, _CHUNK_BYTES))):
            checksum, count = zlib.crc32(data, checksum), count - len(data)
        stream.seek(start)
        return None if count else checksum

    async def read(self) -> Chunk | End:
        to_skip = max(self._seen_bytes - self._bytes, 0)
        data = await self._on_thread(lambda: self._read(min(to_skip or _CHUNK_BYTES, _CHUNK_BYTES)))
        if not data:
            return End(may_grow=self.is_resumable)
        if not self.is_resumable:
            return Chunk(data)
        self._bytes += len(data)
        self._checksum = zlib.crc32(data, self._checksum)
        place = {"bytes": self._bytes, "crc": self._checksum, "name": self.name}
        return Chunk(data, {"file": place}, is_seen=bool(to_skip))

    async def _on_thread(self, call: Callable[[], Result]) -> Result:
        try:
            return await self._thread.run(call)
        except (EOFError, zlib.error, gzip.BadGzipFile) as problem:
            raise UsageError(f"{self._url} is damaged ({problem}): fetch it again") from None
        except OSError as problem:
            raise TransportError(f"cannot read {self._url}: {problem.strerror}") from None

    def _read(self, most: int) -> bytes:
        if self._unzipped:
            return self._unzipped.read1(most)
        # An inherited pipe may be non-blocking, and then gives None while it is empty.
        while (data := self._file.read(most)) is None:
            select.select([self._file], [], [])
        return data


@asynccontextmanager
async def open_source(url: str, options: SourceOptions) -> AsyncIterator[FileSource]:
    async with opened(url, "r") as (file, thread):
        source = FileSource(url, file, thread, options.cursor is not None)
        if source.is_resumable and options.cursor and "file" in options.cursor:
            await source.resume(options.cursor["file"], options.accept_loss)
        yield source


def _symbol_of(path: Path) -> str:
    while path.suffix.lower() in _FORMAT_SUFFIXES:
        path = path.with_suffix("")
    return os.fsencode(path.name).decode(errors="replace")
