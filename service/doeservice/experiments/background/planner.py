"""One computation of the next scenarios, however many workers ask for them at once."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from doeservice.experiments.background.compute import HOLD_MILLISECONDS, Compute
from doeservice.experiments.background.jobs import Jobs
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.runs.planning import advance
from doeservice.experiments.snapshot import is_method_slow
from doeservice.experiments.status import needs_settling
from doeservice.store import experiments
from doeservice.store.experiments import ExperimentRow

_OTHER_PROCESS_POLL_SECONDS = 0.2


class Planner:
    """Saves repeated work only. What keeps the data right is the epoch check in `advance`."""

    def __init__(self, compute: Compute, closing: asyncio.Future[None]) -> None:
        self._compute = compute
        self._demand: Counter[int] = Counter()
        self.jobs = Jobs(closing)

    @contextmanager
    def wanting(self, row: ExperimentRow, demand: int) -> Iterator[None]:
        """While the block runs, plans for this experiment count that many more runs as wanted."""
        self._demand[row.pk] += demand
        try:
            yield
        finally:
            self._demand[row.pk] -= demand
            if not self._demand[row.pk]:
                del self._demand[row.pk]

    async def plan(self, row: ExperimentRow, seconds: float) -> None:
        """Wait up to `seconds` for a plan: the one under way, or a new one for all who wait."""
        await self.jobs.wait(self._start(row), seconds)

    def settle_soon(self, row: ExperimentRow) -> None:
        """After the last result, find out whether the experiment has finished."""
        if needs_settling(row):
            self._start(row)

    def _start(self, row: ExperimentRow) -> asyncio.Task[None]:
        demand = self._demand[row.pk]
        return self.jobs.start(row.pk, lambda: self._advance(row, demand))

    async def _advance(self, row: ExperimentRow, first_demand: int) -> None:
        def hold(context: Context, milliseconds: int, if_free: bool = False) -> bool:
            with context.database.write() as connection:
                return experiments.hold_planning(connection, row.pk, milliseconds, if_free=if_free)

        def demand() -> int:
            return max(first_demand, self._demand[row.pk])

        async def compute(slow: bool) -> None:
            caller = Caller(row.workspace)
            await self._compute.run("planning", advance, caller, row.id, demand(), slow=slow)

        if not await self._compute.transact(is_method_slow, row, demand()):
            await compute(slow=False)
        elif await self._compute.transact(hold, HOLD_MILLISECONDS, True):
            async with self._compute.holding(hold):
                await compute(slow=True)
        else:
            await asyncio.sleep(_OTHER_PROCESS_POLL_SECONDS)
