"""Totals over an experiment's runs: who made them, and how they failed."""

from typing import NamedTuple

from sqlalchemy import Connection, Float, case, cast, func, select

from doeservice.store.columns import Now
from doeservice.store.tables import run_events, runs


class WorkerRow(NamedTuple):
    """Of the runs that this worker was the last to lease."""

    name: str | None
    leased: int
    completed: int
    mean_milliseconds: float | None
    last_leased_at: int
    # Of all the workers, those past the limit included.
    total: int


class FailureRow(NamedTuple):
    """The failures that had one message."""

    message: str | None
    times: int
    first_position: int
    last_at: int
    # Of all the messages, those past the limit included.
    total: int


def workers(connection: Connection, experiment: int, limit: int) -> list[WorkerRow]:
    """The one that leased last comes first."""
    is_completed = runs.c.status == "completed"
    is_leased = (runs.c.status == "leased") & (runs.c.lease_expires_at > Now())
    last = func.max(runs.c.leased_at)
    # CASE, because SQLite has FILTER on aggregates only from 3.30.
    query = select(
        runs.c.worker,
        func.count(case((is_leased, 1))),
        func.count(case((is_completed, 1))),
        cast(func.avg(case((is_completed, runs.c.finished_at - runs.c.leased_at))), Float),
        last,
        func.count().over(),
    ).where(runs.c.experiment == experiment, runs.c.leased_at.is_not(None))
    rows = connection.execute(query.group_by(runs.c.worker).order_by(last.desc()).limit(limit))
    return [WorkerRow._make(row) for row in rows]


def failures(connection: Connection, experiment: int, limit: int) -> list[FailureRow]:
    """The most frequent message comes first. Failures that a retry has fixed count too."""
    events = run_events.c
    times, last = func.count(), func.max(events.at)
    query = select(events.message, times, func.min(events.position), last, func.count().over())
    query = query.where(events.experiment == experiment, events.event == "failed")
    query = query.group_by(events.message).order_by(times.desc(), last.desc()).limit(limit)
    return [FailureRow._make(row) for row in connection.execute(query)]
