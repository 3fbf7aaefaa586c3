"""Runs: read them, add those that were made elsewhere, and correct them."""

from functools import partial
from typing import Annotated

from fastapi import Query, Response

from doeservice.api.formats import ALSO_AS_FILES, FormatParameters, file_response
from doeservice.api.routing import Call, ExperimentId, PagingParameters, RunId, new_router, policy
from doeservice.api.uploads import or_table
from doeservice.engine.core.errors import InputError
from doeservice.engine.history import RunStatus
from doeservice.experiments.runs import corrections, listing, observations
from doeservice.experiments.runs.corrections import Action, Correction
from doeservice.experiments.runs.listing import RunPage, RunWithHistory, StatusFilter
from doeservice.experiments.runs.observations import AddedObservations, Observations
from doeservice.experiments.tables import downloads
from doeservice.experiments.tables.downloads import Layout

router = new_router("runs")

_RUN = "/v1/experiments/{id}/runs/{run_id}"
_CORRECTING = policy("admin", idempotent=True)
_NO_REASON = Correction()


@router.get(
    "/v1/experiments/{id}/runs",
    response_model=RunPage,
    responses=ALSO_AS_FILES,
    openapi_extra=policy("read"),
)
async def list_runs(
    call: Call,
    id: ExperimentId,
    paging: PagingParameters,
    output: FormatParameters,
    status: Annotated[
        RunStatus | None, Query(description="Only runs with this status.", examples=["failed"])
    ] = None,
    count: Annotated[
        int | None,
        Query(
            ge=1,
            le=10_000,
            description=(
                "With `status=pending`: have a sequential method plan a batch of this many runs, "
                "as far as it can. This takes the role `worker`."
            ),
            examples=[8],
        ),
    ] = None,
    infeasible: Annotated[
        bool,
        Query(description="Only those of the failed runs that are infeasible.", examples=[True]),
    ] = False,
    series: Annotated[
        bool,
        Query(
            description="Whether runs come with their series. A page with long ones has few runs.",
            examples=[False],
        ),
    ] = True,
    layout: Annotated[
        Layout | None,
        Query(
            description=(
                "For a file with series. `wide` has a column for each entry of an index, and "
                "`long` a row. Left out, it is wide, unless a spreadsheet has too few columns."
            ),
            examples=["long"],
        ),
    ] = None,
) -> RunPage | Response:
    """The runs, in order of scenario and replication.

    A file with `status=pending` is a sheet to fill in and send to `report_results`. If no run is
    open, asking for the pending ones has the method plan its next, unless the role is `read`.
    """
    if infeasible and status not in (None, "failed"):
        raise InputError("Infeasible runs have the status `failed`, so leave out `status`.")
    selected: StatusFilter | None = "infeasible" if infeasible else status
    if layout is not None and not output.is_file:
        raise InputError("`layout` is for a file, so add `format=csv` or `format=xlsx`.")
    if count is not None:
        call.principal.require("worker")
        if status != "pending":
            raise InputError("`count` plans pending runs, so add `status=pending`.")
    if status == "pending" and paging.cursor is None and call.principal.has("worker"):
        await call.service.plan_pending_runs(call.caller, id, count)
    if output.is_file:
        job = (downloads.of_runs, id, output.rows(paging), selected, series, layout)
        name = f"{selected}-runs" if selected else "runs"
        return await file_response(call, output, name, *job)
    read_page = partial(listing.read_page, with_series=series)
    return await call.service.transact(read_page, call.caller, id, paging, selected)


@router.get(_RUN, openapi_extra=policy("read"))
async def get_run(call: Call, id: ExperimentId, run_id: RunId) -> RunWithHistory:
    """A run, with its failures and the results that were set aside."""
    return await call.service.transact(listing.read, call.caller, id, run_id)


@router.post(
    "/v1/experiments/{id}/observations",
    status_code=201,
    responses={409: {}},
    openapi_extra=or_table(policy("worker", idempotent=True)),
)
async def add_observations(call: Call, id: ExperimentId, body: Observations) -> AddedObservations:
    """Add runs that were made elsewhere. Equal inputs are replications of one scenario.

    The body may also be a CSV or xlsx table with a column for each factor and output. A row with
    the id of one of the experiment's runs is taken as that run's result.
    """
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
    """Hand out a finished run again, or make room for a corrected result. The old one is kept.

    Redoing an infeasible run opens all the infeasible runs of its scenario.
    """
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
