"""Have runs waiting for somebody who takes them as a list, and never leases one."""

from time import monotonic

from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.errors import BusyError
from doeservice.experiments.service import Service
from doeservice.experiments.status import needs_plan
from doeservice.store import queue

# The plan under way may be for fewer runs, so it can take a second one.
_ROUNDS = 2


async def queue_runs(service: Service, caller: Caller, id: str, count: int | None) -> None:
    """Plan until `count` runs are pending. Without it, plan a round if no run is open."""
    row = await service.settled(caller, id)
    deadline = monotonic() + service.settings.request_wait_seconds
    rounds = 0
    while demand := await service.transact(_demand, caller, id, count, rounds < _ROUNDS):
        if rounds and monotonic() >= deadline:
            raise BusyError("The method is still choosing its next runs. Ask again shortly.")
        with service.planner.wanting(row, demand):
            await service.planner.plan(row, max(deadline - monotonic(), 0))
        rounds += 1
    if rounds:
        service.changed(row)


def _demand(context: Context, caller: Caller, id: str, count: int | None, insists: bool) -> int:
    """The runs to plan for, or 0 if planning would bring none."""
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        if count is not None and insists:
            shortage = count - queue.count_free(connection, row.pk, count)
        else:
            shortage = 1 - row.open_count
        if shortage <= 0 or row.paused or not needs_plan(row, shortage):
            return 0
        study = context.specification(connection, row)
    # A pilot gains nothing from coming one scenario at a time.
    pilot = study.design.pilot_count(study) - row.scenario_count
    return count or max(pilot * (study.replication.count if study.replication else 1), 1)
