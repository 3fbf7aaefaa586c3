"""Long polling. A waiting worker holds no thread and no connection to the database."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

# How soon an expired lease, or a result sent to another replica, is noticed.
_POLL_SECONDS = 0.2


@dataclass
class _WaitQueue:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    changed: asyncio.Event = field(default_factory=asyncio.Event)


class LongPolls:
    """Waiting requests queue by experiment, and only the first in a queue polls the database."""

    def __init__(self) -> None:
        self._queues: WeakValueDictionary[int, _WaitQueue] = WeakValueDictionary()

    async def wait(
        self, experiment: int, is_over: Callable[[], Awaitable[bool]], seconds: float
    ) -> None:
        """Return when `is_over` says so, or when the time is up."""
        queue = self._queues.setdefault(experiment, _WaitQueue())
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), queue.turn:
                queue.changed.clear()
                while not await is_over():
                    with suppress(TimeoutError):
                        await asyncio.wait_for(queue.changed.wait(), _POLL_SECONDS)
                    queue.changed.clear()

    def notify(self, experiment: int) -> None:
        """Wake the first request in the experiment's queue, because something has changed."""
        if queue := self._queues.get(experiment):
            queue.changed.set()
