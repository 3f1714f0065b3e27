"""Whether the service is alive, and whether it is ready."""

import asyncio
import time

from streamsv.service.connector import Source

_LONGEST_PAUSE = 30.0
_LONGEST_WRITE = 10.0


class Health:
    """The event loop writes the fields. The two checks run on other threads."""

    def __init__(self, stop: asyncio.Event) -> None:
        self.source: Source | None = None
        """Set once the service is reading it."""
        self._stop = stop
        self.writing_since: float | None = None
        self._last_beat = time.monotonic()

    async def beat(self) -> None:
        while True:
            self._last_beat = time.monotonic()
            await asyncio.sleep(1)

    def why_not_alive(self) -> str | None:
        stuck = time.monotonic() - self._last_beat > _LONGEST_PAUSE
        return "the event loop is stuck" if stuck else None

    def why_not_ready(self) -> str | None:
        source, since = self.source, self.writing_since
        if self._stop.is_set():
            return "stopping"
        if source is None:
            return "starting"
        if not source.ready:
            return "the source is not ready"
        if since is not None and time.monotonic() - since > _LONGEST_WRITE:
            return "the sink is not taking records"
        return self.why_not_alive()
