"""Files, pipes, and `-` for standard input and output.

Reads and writes are unbuffered. So a row on a pipe is handled as soon as it is
there, and a thread left waiting at exit holds no lock that Python needs.
"""

import gzip
import io
import os
import select
import stat
import zlib
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from streamsv.errors import SinkClosedError, TransportError, UsageError
from streamsv.service.connector import Batch, Chunk, End, Outgoing, SourceOptions, local_path
from streamsv.service.worker_thread import WorkerThread

_CHUNK_BYTES = 1 << 16
_GZIP_MAGIC = b"\x1f\x8b"
_FORMAT_SUFFIXES = (".gz", ".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson")


class FileSource:
    ready = True

    def __init__(self, url: str, file: io.FileIO, thread: WorkerThread) -> None:
        self.name = _symbol_of(local_path(url) or Path("stdin"))
        self.lag: Mapping[int, int] = {}
        self._url = url
        self._file = file
        self._thread = thread
        is_gzip = _is_regular(file) and os.pread(file.fileno(), 2, 0) == _GZIP_MAGIC
        self._unzipped = gzip.GzipFile(fileobj=file) if is_gzip else None

    async def read(self) -> Chunk | End:
        try:
            data = await self._thread.run(self._read)
        except (EOFError, zlib.error, gzip.BadGzipFile) as problem:
            raise UsageError(f"{self._url} is damaged ({problem}): fetch it again") from None
        except OSError as problem:
            raise TransportError(f"cannot read {self._url}: {problem.strerror}") from None
        return Chunk(data) if data else End()

    def _read(self) -> bytes:
        if self._unzipped:
            return self._unzipped.read1(_CHUNK_BYTES)
        # An inherited pipe may be non-blocking, and then gives None while it is empty.
        while (data := self._file.read(_CHUNK_BYTES)) is None:
            select.select([self._file], [], [])
        return data

    async def commit(self, batch: Batch) -> bool:
        """A file is always read from its start, so there is no position to keep."""
        return True


class FileSink:
    """One message a line."""

    def __init__(self, url: str, file: io.FileIO, thread: WorkerThread) -> None:
        self._url = url
        self._file = file
        self._thread = thread
        self._is_gzip = url.lower().endswith(".gz")
        self._holds_old_output = url != "-" and _is_regular(file)

    async def write(self, messages: Sequence[Outgoing]) -> None:
        try:
            if messages:
                await self._thread.run(self._write, messages)
        except BrokenPipeError:
            raise SinkClosedError(f"the reader of {self._url} has gone") from None
        except OSError as problem:
            raise TransportError(f"cannot write to {self._url}: {problem.strerror}") from None

    def drop_old_output(self) -> None:
        """Put off until there is new output, so that a run that fails early spoils nothing."""
        if self._holds_old_output:
            self._file.truncate(0)
            self._holds_old_output = False

    def _write(self, messages: Sequence[Outgoing]) -> None:
        self.drop_old_output()
        data = b"\n".join([*(message.payload for message in messages), b""])
        # Gzip members may follow one another, so the file is whole after each write.
        rest = memoryview(gzip.compress(data, compresslevel=3, mtime=0) if self._is_gzip else data)
        while rest:
            if (written := self._file.write(rest)) is None:
                select.select([], [self._file], [])
            rest = rest[written:]


@asynccontextmanager
async def open_source(url: str, options: SourceOptions) -> AsyncIterator[FileSource]:
    async with _opened(url, "r") as (file, thread):
        yield FileSource(url, file, thread)


@asynccontextmanager
async def open_sink(url: str) -> AsyncIterator[FileSink]:
    async with _opened(url, "a") as (file, thread):
        sink = FileSink(url, file, thread)
        yield sink
        sink.drop_old_output()


@asynccontextmanager
async def _opened(url: str, mode: str) -> AsyncIterator[tuple[io.FileIO, WorkerThread]]:
    thread, file = WorkerThread("file"), None
    try:
        # Opening a named pipe waits for its other end.
        file = await thread.run(_open, url, mode)
        yield file, thread
    finally:
        thread.close(file.close if file else None)


def _open(url: str, mode: str) -> io.FileIO:
    reading = mode == "r"
    try:
        if path := local_path(url):
            return io.FileIO(path, mode)
        return io.FileIO(0 if reading else 1, "r" if reading else "w", closefd=False)
    except OSError as problem:
        action = "read" if reading else "write to"
        raise UsageError(f"cannot {action} {url}: {problem.strerror}. Check the path") from None


def _is_regular(file: io.FileIO) -> bool:
    return stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def _symbol_of(path: Path) -> str:
    while path.suffix.lower() in _FORMAT_SUFFIXES:
        path = path.with_suffix("")
    return os.fsencode(path.name).decode(errors="replace")
