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
from streamsv.service.connector import (
    Batch,
    Chunk,
    End,
    Outgoing,
    SinkOptions,
    SourceOptions,
    local_path,
)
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

    def __init__(self, url: str, file: io.FileIO, thread: WorkerThread, append: bool) -> None:
        self._url = url
        self._file = file
        self._thread = thread
        self._append = append
        self._is_gzip = _names_gzip(url)
        self._is_on_disk = url != "-" and _is_regular(file)
        self._has_written = False

    async def write(self, messages: Sequence[Outgoing]) -> None:
        try:
            await self._thread.run(self._write, messages)
        except BrokenPipeError:
            raise SinkClosedError(f"the reader of {self._url} has gone") from None
        except OSError as problem:
            raise TransportError(f"cannot write to {self._url}: {problem.strerror}") from None

    def _deal_with_old_output(self) -> None:
        """Put off until the first write, so that a run that fails early spoils nothing."""
        if not self._append:
            self._file.truncate(0)
        elif size := os.fstat(self._file.fileno()).st_size:
            with Path(str(self._file.name)).open("rb") as old:
                if os.pread(old.fileno(), 1, size - 1) != b"\n":
                    self._file.write(b"\n")  # A crash cut the last line short.

    def _write(self, messages: Sequence[Outgoing]) -> None:
        if self._is_on_disk and not self._has_written:
            self._deal_with_old_output()
        self._has_written = True
        data = b"\n".join([*(message.payload for message in messages), b""])
        # Gzip members may follow one another, so the file is whole after each write.
        rest = memoryview(gzip.compress(data, compresslevel=3, mtime=0) if self._is_gzip else data)
        while rest:
            if (written := self._file.write(rest)) is None:
                select.select([], [self._file], [])
            rest = rest[written:]
        if self._is_on_disk and self._append:
            os.fsync(self._file.fileno())  # The input's position is committed next.


@asynccontextmanager
async def open_source(url: str, options: SourceOptions) -> AsyncIterator[FileSource]:
    async with _opened(url, "r") as (file, thread):
        yield FileSource(url, file, thread)


@asynccontextmanager
async def open_sink(url: str, options: SinkOptions) -> AsyncIterator[FileSink]:
    if options.append and _names_gzip(url):
        raise UsageError(f"a crash would leave {url} unfit to append to: drop the .gz")
    async with _opened(url, "a") as (file, thread):
        yield FileSink(url, file, thread, options.append)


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


def _names_gzip(url: str) -> bool:
    return url.lower().endswith(".gz")


def _is_regular(file: io.FileIO) -> bool:
    return stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def _symbol_of(path: Path) -> str:
    while path.suffix.lower() in _FORMAT_SUFFIXES:
        path = path.with_suffix("")
    return os.fsencode(path.name).decode(errors="replace")
