"""Background tasks that many requests may wait for, and that go on when those have left."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterable
from typing import Any

from doeservice.engine.core.errors import InputError
from doeservice.experiments.errors import RefusalError
from doeservice.store.database import DatabaseUnavailableError

logger = logging.getLogger("doeservice.jobs")


class SharedTasks:
    """At most one task for each key in this process."""

    def __init__(self, closing: asyncio.Future[None]) -> None:
        self._closing = closing
        self._tasks: dict[int, asyncio.Task[None]] = {}

    def start(self, key: int, work: Callable[[], Coroutine[Any, Any, None]]) -> asyncio.Task[None]:
        """The task for this key: the one under way, or else a new one."""
        if key not in self._tasks:
            self._tasks[key] = asyncio.create_task(work())
            self._tasks[key].add_done_callback(lambda task: self._forget(key, task))
        return self._tasks[key]

    async def wait(self, task: asyncio.Task[None], seconds: float) -> None:
        """Wait until the task ends, the time is up or the server stops. Its error is raised."""
        awaited: list[asyncio.Future[None]] = [task, self._closing]
        await asyncio.wait(awaited, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if task.done() and not task.cancelled():
            task.result()

    async def cancel(self) -> None:
        await cancel_all(self._tasks.values())

    def _forget(self, key: int, task: asyncio.Task[None]) -> None:
        del self._tasks[key]
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, InputError | RefusalError | DatabaseUnavailableError):
            logger.error("a background job failed", exc_info=error)


async def cancel_all(tasks: Iterable[asyncio.Task[None]]) -> None:
    unfinished = list(tasks)
    for task in unfinished:
        task.cancel()
    await asyncio.gather(*unfinished, return_exceptions=True)
