"""The use cases that take more than one transaction, for one server process."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from itertools import count
from time import monotonic

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import PlainData
from doeservice.engine.history import History
from doeservice.engine.registry import AnyMetamodel
from doeservice.experiments import changes, follow_ups, lifecycle, summary
from doeservice.experiments.background.compute import Compute
from doeservice.experiments.background.fitter import Fitter
from doeservice.experiments.background.jobs import cancel_all
from doeservice.experiments.background.long_poll import WaitingRoom
from doeservice.experiments.background.planner import Planner
from doeservice.experiments.changes import ExperimentChange
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.follow_ups import FollowUp
from doeservice.experiments.idempotency import AlreadyAnsweredError
from doeservice.experiments.lifecycle import Experiment
from doeservice.experiments.metamodels import fitting
from doeservice.experiments.runs import leases
from doeservice.experiments.runs.leases import LeaseRequest, NextRuns, Patience
from doeservice.experiments.snapshot import is_method_slow
from doeservice.experiments.specification import Specification
from doeservice.experiments.status import needs_settling
from doeservice.store import idempotency
from doeservice.store.database import DatabaseUnavailableError
from doeservice.store.experiments import ExperimentRow

logger = logging.getLogger("doeservice.jobs")

_HOUSEKEEPING_SECONDS = 5
_SETTLING_SECONDS = 10
# Past this, storing a first plan is itself slow.
_MANY_REPLICATIONS = 100


class Service:
    """Create it inside a running event loop, and close it there."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.settings = context.settings
        self._closing: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.compute = Compute(context)
        self.transact = self.compute.transact
        self.planner = Planner(self.compute, self._closing)
        self.fitter = Fitter(self.compute, self._closing)
        self._waiting_room = WaitingRoom()
        self._housekeeper = asyncio.create_task(self._keep_house())

    def stop_waiting(self) -> None:
        """Make requests that are waiting answer now, so that a shutdown need not wait for them."""
        if not self._closing.done():
            self._closing.set_result(None)

    async def close(self) -> None:
        self.stop_waiting()
        await cancel_all([self._housekeeper])
        await self.planner.jobs.cancel()
        await self.fitter.jobs.cancel()
        self.compute.close()

    def changed(self, row: ExperimentRow) -> None:
        """Follow up on a committed change to an experiment."""
        self._waiting_room.announce(row.pk)
        self.planner.settle_soon(row)

    async def create(
        self, caller: Caller, specification: Specification, observed: History
    ) -> Experiment:
        resolved = await self.compute.run("reading", _resolve, specification, slow=False)
        replications = resolved.replication.count if resolved.replication else 1
        slow = resolved.design.is_slow(resolved, 0) or replications > _MANY_REPLICATIONS
        return await self.compute.run(
            "reading", lifecycle.create, caller, resolved, observed, slow=slow
        )

    async def follow_up(self, caller: Caller, id: str, wanted: FollowUp) -> Experiment:
        slow = await self.transact(is_method_slow, await self.settled(caller, id))
        specification, reused = await self.compute.run(
            "reading", follow_ups.prepare, caller, id, wanted, slow=slow
        )
        return await self.create(caller, specification, reused)

    async def change(self, caller: Caller, id: str, wanted: ExperimentChange) -> Experiment:
        row = await self.transact(changes.change, caller, id, wanted)
        # Plan now, so that the answer's status and counts already show a raised budget.
        if wanted.design or wanted.replication:
            await self.planner.plan(row, self.settings.request_wait_seconds)
        self.changed(await self.settled(caller, id))
        return await self.transact(lifecycle.read, caller, id)

    async def settled(self, caller: Caller, id: str) -> ExperimentRow:
        """The experiment, once it is known whether its last result has finished it."""
        deadline = monotonic() + _SETTLING_SECONDS
        while needs_settling(row := await self.transact(lifecycle.look_up, caller, id)):
            if not self._time_until(deadline):
                break
            await self.planner.plan(row, self._time_until(deadline))
        return row

    async def summarize(self, caller: Caller, id: str) -> PlainData:
        slow = await self.transact(is_method_slow, await self.settled(caller, id))
        return await self.compute.run("reading", summary.summarize, caller, id, slow=slow)

    async def next_runs(
        self,
        caller: Caller,
        id: str,
        request: LeaseRequest,
        has_left: Callable[[], Awaitable[bool]],
    ) -> NextRuns:
        """Lease runs, planning more when the queue is short and waiting as long as asked."""
        wait_until = monotonic() + request.wait_seconds
        plan_until = max(wait_until, monotonic() + self.settings.request_wait_seconds)

        async def is_wait_over() -> bool:
            return self._closing.done() or await self.transact(leases.is_worth_asking, caller, id)

        is_counted = False
        with ExitStack() as demand:
            for round_number in count():
                patience = Patience(
                    # The plan under way may be for fewer runs, so ask twice, but no more often.
                    plan_for_more=round_number < 2,
                    plan_for_any=round_number == 0 or self._time_until(plan_until) > 0,
                    wait=self._time_until(wait_until) > 0,
                )
                attempt = await self.transact(leases.attempt, caller, id, request, patience)
                if request.results:
                    self._waiting_room.announce(attempt.row.pk)
                    request = request.model_copy(update={"results": []})
                if attempt.answer is not None:
                    return attempt.answer
                if attempt.demand:
                    # Counted until the request ends, so the next plan is for all who still wait.
                    if not is_counted:
                        demand.enter_context(self.planner.wanting(attempt.row, attempt.demand))
                        is_counted = True
                    await self.planner.plan(attempt.row, self._time_until(plan_until))
                else:
                    seconds = self._time_until(wait_until)
                    await self._waiting_room.wait(attempt.row.pk, is_wait_over, seconds)
                # A run leased to a worker that has hung up would lie idle until its lease expired.
                if await has_left():
                    break
        return NextRuns(status="waiting")

    async def fit(
        self, caller: Caller, experiment_id: str, options: AnyMetamodel, seconds: float
    ) -> PlainData:
        """Request a fit, and wait up to `seconds` for it."""
        deadline = monotonic() + seconds
        slow = await self.transact(fitting.has_much_data, caller, experiment_id)
        try:
            id = await self.compute.run(
                "reading", fitting.request, caller, experiment_id, options, slow=slow
            )
        except AlreadyAnsweredError as repeat:
            id = repeat.answer["id"]
        try:
            await self._wait_for_fit(caller, id, deadline)
        except InputError:
            await self.transact(fitting.delete, caller, id)
            raise
        return await self.transact(fitting.read, caller, id)

    async def read_metamodel(self, caller: Caller, id: str, seconds: float) -> PlainData:
        """A metamodel, after waiting up to `seconds` for its fit. It may show as failed."""
        with suppress(InputError):
            await self._wait_for_fit(caller, id, monotonic() + seconds)
        return await self.transact(fitting.read, caller, id)

    async def _wait_for_fit(self, caller: Caller, id: str, deadline: float) -> None:
        """Data that turn out not to be fittable raise their `InputError`."""
        while (row := await self.transact(fitting.look_up, caller, id)).status == "fitting":
            task = self.fitter.start(row)
            if not self._time_until(deadline):
                break
            await self.fitter.jobs.wait(task, self._time_until(deadline))

    def _time_until(self, deadline: float) -> float:
        return 0 if self._closing.done() else max(deadline - monotonic(), 0)

    async def _keep_house(self) -> None:
        while True:
            try:
                await self.fitter.take_over_abandoned()
                while await self.transact(_forget_old_answers):
                    pass
            except DatabaseUnavailableError:
                pass
            except Exception:
                logger.exception("housekeeping failed")
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)


def _resolve(context: Context, specification: Specification) -> Specification:
    return specification.resolve(context.settings)


def _forget_old_answers(context: Context) -> int:
    age = round(context.settings.idempotency_hours * 3_600_000)
    with context.database.write() as connection:
        return idempotency.remove_older_than(connection, age, at_most=1_000)
