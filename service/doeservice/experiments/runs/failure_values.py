"""Count runs that report a failure value as failed. Their outputs move to their history."""

from sqlalchemy import Connection

from doeservice.engine.core.errors import InputError
from doeservice.engine.study import Study
from doeservice.experiments.status import recount
from doeservice.experiments.stored_series import load_series
from doeservice.store import runs
from doeservice.store.experiments import ExperimentRow
from doeservice.store.runs import EventRow, RunRow
from doeservice.store.series import Digests


def as_failed(
    run: RunRow, error: str, outputs: dict[str, float], series: Digests | None
) -> tuple[RunRow, EventRow]:
    """The finished run as a failure, and the event that keeps its outputs.

    It is not retried, because the same inputs and seed would give the same value.
    """
    event = EventRow(
        run.position, run.finished_at or 0, "failed", run.lease, run.worker, error, outputs, series
    )
    failed = run._replace(
        status="excluded" if run.status == "excluded" else "failed",
        outputs=None,
        series=None,
        error=error,
        failures=run.failures + 1,
        lease_expires_at=None,
    )
    return failed, event


def reclassify(connection: Connection, row: ExperimentRow, study: Study) -> dict[str, int]:
    """Apply changed failure values to the stored runs of a locked experiment.

    Returns the experiment's new counters.
    """
    last_failures = {
        event.position: event
        for event in runs.events(connection, row.pk)
        if event.event == "failed" and event.outputs is not None
    }
    before, after, events = [], [], []
    for run in runs.after(connection, row.pk, 0):
        if run.outputs is not None and (error := study.failure_in(run.outputs)):
            changed, event = as_failed(run, error, run.outputs, run.series)
        elif outputs := _outputs_to_restore(study, run, last_failures.get(run.position)):
            series = last_failures[run.position].series
            # Responses may have been derived from its series since it failed.
            [arrays] = load_series(connection, row, [series])
            outputs = study.in_order(outputs | study.derive(arrays or {}))
            changed, event = _restored(run, outputs, series)
        else:
            continue
        before.append(run)
        after.append(changed)
        events.append(event._replace(at=row.now))
    if after:
        runs.add_events(connection, row.pk, events)
        runs.save_outcomes(connection, row.pk, after)
    return recount(row, before, after)


def _outputs_to_restore(
    study: Study, run: RunRow, failure: EventRow | None
) -> dict[str, float] | None:
    """The outputs that made the run fail, if they now are a valid result."""
    if failure is None or failure.outputs is None or run.is_open or run.error != failure.message:
        return None
    try:
        study.check_outputs(failure.outputs, needed=())
    except InputError:
        return None
    return None if study.failure_in(failure.outputs) else failure.outputs


def _restored(
    run: RunRow, outputs: dict[str, float], series: Digests | None
) -> tuple[RunRow, EventRow]:
    restored = run._replace(
        status="excluded" if run.status == "excluded" else "completed",
        outputs=outputs,
        series=series,
        error=None,
        failures=max(run.failures - 1, 0),
    )
    message = "Its output is no longer one of the `failure_values`."
    return restored, EventRow(run.position, run.finished_at or 0, "included", message=message)
