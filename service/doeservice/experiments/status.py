"""An experiment's status and progress, and whether it needs a plan, all read from its row."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from pydantic import Field
from sqlalchemy import Connection

from doeservice.engine.core.schema import Report
from doeservice.experiments.identity import as_time
from doeservice.store import experiments, queue, runs
from doeservice.store.experiments import ExperimentRow
from doeservice.store.runs import RunRow

Status = Literal["running", "paused", "blocked", "finished"]


class Progress(Report):
    """Counts of scenarios, of runs, and of the runs in each status."""

    scenarios: int
    runs: int
    pending: int
    leased: int
    completed: int
    failed: int = Field(description="Runs that ended without a result, infeasible ones included.")
    excluded: int
    infeasible: int = Field(description="Those of the failed runs whose scenario is not allowed.")


class ExperimentBrief(Report):
    """An experiment without its specification."""

    id: str
    name: str | None
    method: str
    status: Status
    reason: str | None = Field(description="Why it is blocked or finished, in a sentence.")
    progress: Progress
    created_at: datetime


def status_of(row: ExperimentRow) -> Status:
    if row.paused:
        return "paused"
    if row.open_count > 0 or row.planned_revision != row.revision:
        return "running"
    if row.blocked:
        return "blocked"
    return "running" if row.stop_reason is None else "finished"


def reason_of(row: ExperimentRow) -> str | None:
    return row.explanation if status_of(row) in ("blocked", "finished") else None


def needs_plan(row: ExperimentRow, demand: int) -> bool:
    """Whether asking the method again could change anything, with `demand` runs wanted."""
    has_what_it_awaits = row.awaits == "none" or row.open_count == 0
    if row.planned_revision != row.revision:
        return has_what_it_awaits or row.awaits == "any"
    return demand > 0 and has_what_it_awaits and row.stop_reason is None and not row.blocked


def needs_settling(row: ExperimentRow) -> bool:
    """Whether the experiment may have finished without anyone having found out."""
    return row.open_count == 0 and needs_plan(row, demand=0)


def brief(connection: Connection, row: ExperimentRow) -> ExperimentBrief:
    leased = queue.count_leased(connection, row.pk) if row.open_count else 0
    return ExperimentBrief(
        id=row.id,
        name=row.name,
        method=row.method,
        status=status_of(row),
        reason=reason_of(row),
        progress=Progress(
            scenarios=row.scenario_count,
            runs=row.run_count,
            pending=row.open_count - leased,
            leased=leased,
            completed=row.completed_count,
            failed=row.failed_count,
            excluded=row.excluded_count,
            infeasible=runs.count_infeasible(connection, row.pk) if row.failed_count else 0,
        ),
        created_at=as_time(row.created_at),
    )


def all_briefs(connection: Connection, workspace: str) -> list[ExperimentBrief]:
    """A workspace's experiments, the newest first."""
    rows = experiments.newest_first(connection, workspace, before=None, limit=None)
    return [brief(connection, row) for row in rows]


def recount(
    row: ExperimentRow, before: Iterable[RunRow], after: Iterable[RunRow]
) -> dict[str, int]:
    """The experiment's counters once the runs `before` have become the runs `after`."""
    change = Counter("open" if run.is_open else run.status for run in after)
    change.subtract("open" if run.is_open else run.status for run in before)
    return {
        "open_count": row.open_count + change["open"],
        "completed_count": row.completed_count + change["completed"],
        "failed_count": row.failed_count + change["failed"],
        "excluded_count": row.excluded_count + change["excluded"],
    }


def invalidated_plan(row: ExperimentRow) -> dict[str, int | str]:
    """The columns after a change that the method must see before anything more is planned."""
    return {"revision": row.revision + 1, "epoch": row.epoch + 1, "awaits": "none"}
