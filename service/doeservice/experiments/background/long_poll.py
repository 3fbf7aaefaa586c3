"""Long polling. A waiting worker holds no thread and no connection to the database."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

# How soon an expired lease, or a result sent to another replica, is noticed.
_POLL_SECONDS = 0.2


@dataclass
class _Line:
    front: asyncio.Lock = field(default_factory=asyncio.Lock)
    news: asyncio.Event = field(default_factory=asyncio.Event)


class WaitingRoom:
    """Workers line up by experiment, and only the first in line looks at the database."""

    def __init__(self) -> None:
        self._lines: WeakValueDictionary[int, _Line] = WeakValueDictionary()

    async def wait(
        self, experiment: int, is_over: Callable[[], Awaitable[bool]], seconds: float
    ) -> None:
        """Return when `is_over` says so, or when the time is up."""
        line = self._lines.setdefault(experiment, _Line())
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), line.front:
                line.news.clear()
                while not await is_over():
                    with suppress(TimeoutError):
                        await asyncio.wait_for(line.news.wait(), _POLL_SECONDS)
                    line.news.clear()

    def announce(self, experiment: int) -> None:
        """Something has changed, so the first in line need not wait for its next look."""
        if line := self._lines.get(experiment):
            line.news.set()
