"""Runs: read them, add those that were made elsewhere, and correct them."""

from typing import Annotated

from fastapi import Query

from doeservice.api.routing import Call, ExperimentId, PageWanted, RunId, new_router, policy
from doeservice.engine.history import RunStatus
from doeservice.experiments import corrections, observations, runs
from doeservice.experiments.corrections import Action, Correction
from doeservice.experiments.observations import AddedObservations, Observations
from doeservice.experiments.runs import RunPage, RunWithHistory

router = new_router("runs")

_RUN = "/v1/experiments/{id}/runs/{run_id}"
_CORRECTING = policy("admin", idempotent=True)
_NO_REASON = Correction()


@router.get("/v1/experiments/{id}/runs", openapi_extra=policy("read"))
async def list_runs(
    call: Call,
    id: ExperimentId,
    paging: PageWanted,
    status: Annotated[
        RunStatus | None, Query(description="Only runs with this status.", examples=["failed"])
    ] = None,
) -> RunPage:
    """The runs, in order of scenario and replication."""
    return await call.service.transact(runs.read_page, call.caller, id, paging, status)


@router.get(_RUN, openapi_extra=policy("read"))
async def get_run(call: Call, id: ExperimentId, run_id: RunId) -> RunWithHistory:
    """A run, with its failures and the results that were set aside."""
    return await call.service.transact(runs.read, call.caller, id, run_id)


@router.post(
    "/v1/experiments/{id}/observations",
    status_code=201,
    openapi_extra=policy("worker", idempotent=True),
)
async def add_observations(call: Call, id: ExperimentId, body: Observations) -> AddedObservations:
    """Add runs that were made elsewhere. Equal inputs are replications of one scenario."""
    row, added = await call.service.transact(observations.add, call.caller, id, body.observations)
    call.service.changed(row)
    return added


@router.post(f"{_RUN}/retry", responses={409: {}}, openapi_extra=_CORRECTING)
async def retry_run(
    call: Call, id: ExperimentId, run_id: RunId, body: Correction = _NO_REASON
) -> RunWithHistory:
    """Hand out a run that has failed for good once more, with its retries restored."""
    return await _correct(call, id, run_id, "retried", body)


@router.post(f"{_RUN}/redo", responses={409: {}}, openapi_extra=_CORRECTING)
async def redo_run(
    call: Call, id: ExperimentId, run_id: RunId, body: Correction = _NO_REASON
) -> RunWithHistory:
    """Hand out a finished run again, or make room for a corrected result. The old one is kept."""
    return await _correct(call, id, run_id, "redone", body)


@router.post(f"{_RUN}/exclude", responses={409: {}}, openapi_extra=_CORRECTING)
async def exclude_run(
    call: Call, id: ExperimentId, run_id: RunId, body: Correction = _NO_REASON
) -> RunWithHistory:
    """Leave a finished run out of the method and of later fits. Its outputs are kept."""
    return await _correct(call, id, run_id, "excluded", body)


@router.post(f"{_RUN}/include", responses={409: {}}, openapi_extra=_CORRECTING)
async def include_run(
    call: Call, id: ExperimentId, run_id: RunId, body: Correction = _NO_REASON
) -> RunWithHistory:
    """Undo an exclusion."""
    return await _correct(call, id, run_id, "included", body)


async def _correct(
    call: Call, id: str, run_id: str, action: Action, correction: Correction
) -> RunWithHistory:
    row, run = await call.service.transact(
        corrections.correct, call.caller, id, run_id, action, correction
    )
    call.service.changed(row)
    return run
