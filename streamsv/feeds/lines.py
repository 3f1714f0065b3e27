"""Chunks of a text stream, cut anywhere, to whole lines of UTF-8."""

import codecs

from streamsv.feeds.tick import LARGEST_MESSAGE

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class LineSplitter:
    """Takes any line ending, and a byte-order mark for UTF-8 or UTF-16."""

    def __init__(self) -> None:
        self._unfinished = b""
        self._at_start = True
        self._after_carriage_return = False
        self._utf16: codecs.IncrementalDecoder | None = None

    def feed(self, chunk: bytes) -> list[bytes]:
        """The lines that this chunk completes. An overlong one is cut, but stays overlong."""
        if self._at_start:
            chunk, self._unfinished = self._unfinished + chunk, b""
            if any(mark.startswith(chunk) for mark in (codecs.BOM_UTF8, *_UTF16_MARKS)):
                self._unfinished = chunk
                return []
            self._at_start = False
            if chunk.startswith(_UTF16_MARKS):
                self._utf16 = codecs.getincrementaldecoder("utf-16")(errors="replace")
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
        if self._utf16:
            chunk = self._utf16.decode(chunk).encode()
        if not chunk:
            return []

        if self._after_carriage_return:
            chunk = chunk.removeprefix(b"\n")
        self._after_carriage_return = chunk.endswith(b"\r")
        text = self._unfinished + chunk
        lines = text.splitlines()
        is_whole = not text or text.endswith((b"\n", b"\r"))
        self._unfinished = b"" if is_whole else lines.pop()[: LARGEST_MESSAGE + 1]
        return lines

    def finish(self) -> list[bytes]:
        """The last line, if the stream ended without a line ending."""
        last, self._unfinished = self._unfinished, b""
        return [last] if last and not self._at_start else []
