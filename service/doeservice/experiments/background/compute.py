"""Run use cases off the event loop: transactions in threads, slow computations in processes.

Threads would do for numpy, but a design search in Python or a large factorization holds the
interpreter's lock for long enough to stall every lease and result.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Literal, TypeVar, TypeVarTuple, get_args

from anyio import CapacityLimiter, to_thread

from doeservice.experiments.background.processes import Processes
from doeservice.experiments.context import Context
from doeservice.store.database import DatabaseUnavailableError

Arguments = TypeVarTuple("Arguments")
Answer = TypeVar("Answer")

# Each lane has its own places, so that a queue of fits never keeps a worker from its next run.
Lane = Literal["planning", "fitting", "reading"]

# After a crash, another process takes a slow job over within this time.
HOLD_MILLISECONDS = 4_000
STALL_SECONDS = 45


class Compute:
    def __init__(self, context: Context) -> None:
        self.context = context
        settings = context.settings
        self._threads = ThreadPoolExecutor(settings.database_connections, "transaction")
        self._under_way, self._last_moved = 0, 0.0
        self._processes = Processes(settings)
        self._places = {
            (lane, slow): CapacityLimiter(settings.slow_jobs)
            for lane in get_args(Lane)
            for slow in (False, True)
        }

    async def transact(
        self, use_case: Callable[[Context, *Arguments], Answer], *arguments: *Arguments
    ) -> Answer:
        """Run a use case that is little more than a transaction."""
        loop = asyncio.get_running_loop()
        if self._under_way < self.context.settings.database_connections:
            self._last_moved = loop.time()
        elif loop.time() - self._last_moved > STALL_SECONDS:
            # A database that hangs gives no error, and requests would pile up behind it.
            raise DatabaseUnavailableError(f"no transaction has ended in {STALL_SECONDS} seconds")
        self._under_way += 1
        try:
            return await loop.run_in_executor(self._threads, use_case, self.context, *arguments)
        finally:
            self._under_way -= 1
            self._last_moved = loop.time()

    async def run(
        self,
        lane: Lane,
        use_case: Callable[[Context, *Arguments], Answer],
        *arguments: *Arguments,
        slow: bool,
    ) -> Answer:
        """Run a use case that computes, when its lane has a free place."""
        places = self._places[lane, slow]
        if not slow:
            return await to_thread.run_sync(use_case, self.context, *arguments, limiter=places)
        async with places:
            answer: Answer = await self._processes.run(use_case, arguments)
        return answer

    @asynccontextmanager
    async def holding(self, hold: Callable[[Context, int], object]) -> AsyncIterator[None]:
        """Keep a claim in the database alive while the block runs, and end it afterwards."""

        async def renew() -> None:
            while True:
                await asyncio.sleep(HOLD_MILLISECONDS / 4_000)
                with suppress(DatabaseUnavailableError):
                    await self.transact(hold, HOLD_MILLISECONDS)

        heartbeat = asyncio.create_task(renew())
        try:
            yield
        finally:
            heartbeat.cancel()
            with suppress(DatabaseUnavailableError):
                await self.transact(hold, 0)

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown()
