"""Have runs waiting for somebody who takes them as a list, and never leases one."""

from time import monotonic

from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.errors import BusyError
from doeservice.experiments.progress import needs_plan
from doeservice.experiments.service import Service
from doeservice.store import queue

# The plan under way may be for fewer runs, so it can take a second one.
_ROUNDS = 2


async def queue_runs(service: Service, caller: Caller, id: str, count: int | None) -> None:
    """Plan until `count` runs are pending. Without it, only if no run is open at all."""
    row = await service.settled(caller, id)
    deadline = monotonic() + service.settings.request_wait_seconds
    rounds = 0
    while await service.transact(_is_short, caller, id, count, rounds < _ROUNDS):
        if rounds and monotonic() >= deadline:
            raise BusyError("The method is still choosing its next runs. Ask again shortly.")
        with service.planner.wanting(row, count or 1):
            await service.planner.plan(row, max(deadline - monotonic(), 0))
        rounds += 1
    if rounds:
        service.changed(row)


def _is_short(context: Context, caller: Caller, id: str, count: int | None, insists: bool) -> bool:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        if count is not None and insists:
            shortage = count - queue.count_free(connection, row.pk, count)
        else:
            shortage = 1 - row.open_count
    return shortage > 0 and not row.paused and needs_plan(row, shortage)
