"""Close the runs of a scenario that the simulator does not allow."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import Connection

from doeservice.store import runs
from doeservice.store.experiments import ExperimentRow
from doeservice.store.runs import EventRow, RunRow

# Only the start of a longer reason is kept: refusing it would lose the result.
MAX_REASON_LENGTH = 1_000

Reason = Annotated[
    str, Field(min_length=1), AfterValidator(lambda reason: reason[:MAX_REASON_LENGTH])
]
REASON_DESCRIPTION = (
    "Why the scenario is not allowed, in place of outputs. It is not retried, and a sequential "
    f"method replaces it outside its budget. The first {MAX_REASON_LENGTH:,} characters are kept."
)


def event_of(run: RunRow) -> EventRow:
    """The entry in the history of a run that has just become infeasible."""
    return EventRow(
        run.position, run.finished_at or 0, "failed", run.lease or None, run.worker, run.error
    )


def close_replications(
    connection: Connection, row: ExperimentRow, reported: Iterable[RunRow]
) -> tuple[list[RunRow], list[RunRow]]:
    """Make the open replications of infeasible runs infeasible too. The runs must be stored.

    Returns those replications as they were and as they are now. Outputs that one of them gives
    after all are still recorded.
    """
    reasons = {
        runs.scenario_and_replication(run.position)[0]: reason
        for run in reported
        if run.status == "failed" and (reason := run.infeasible)
    }
    before, after = [], []
    for scenario, reason in reasons.items():
        for run in runs.of_scenario(connection, row.pk, scenario):
            if run.is_open:
                before.append(run)
                after.append(run.as_infeasible(reason)._replace(finished_at=row.now))
    if after:
        runs.save_outcomes(connection, row.pk, after)
        runs.add_events(connection, row.pk, map(event_of, after))
    return before, after
