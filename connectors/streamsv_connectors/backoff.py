"""The pauses between attempts to reach a broker."""

import asyncio
import random

_LONGEST_SECONDS = 8.0


class Backoff:
    def __init__(self, first_seconds: float) -> None:
        self._first = self._next = first_seconds

    def reset(self) -> None:
        self._next = self._first

    async def pause(self) -> None:
        # The scatter keeps workers that failed together from coming back together.
        await asyncio.sleep(self._next * random.uniform(1, 1.25))
        self._next = min(2 * self._next, _LONGEST_SECONDS)
