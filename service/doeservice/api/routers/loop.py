"""What a worker does: lease runs, keep or give them back, and report results."""

from doeservice.api.routing import Call, ExperimentId, RunId, new_router, policy
from doeservice.api.uploads import or_table
from doeservice.experiments.runs import leases, results
from doeservice.experiments.runs.leases import (
    HeldLease,
    LeaseRequest,
    NextRuns,
    Renewal,
    RenewedLease,
)
from doeservice.experiments.runs.results import Receipt, Receipts, Result, ResultBatch

router = new_router("loop")

_ONE_RUN = LeaseRequest()


@router.post(
    "/v1/experiments/{id}/next",
    responses={409: {}},
    openapi_extra=policy("worker", idempotent=True),
)
async def next_runs(call: Call, id: ExperimentId, body: LeaseRequest = _ONE_RUN) -> NextRuns:
    """Lease runs to simulate.

    A run whose lease has expired is handed out again, with the same id, inputs and seed.
    """
    answer = await call.service.next_runs(call.caller, id, body, call.is_disconnected)
    call.metrics.results.inc(len(body.results))
    call.metrics.runs_leased.inc(len(answer.runs))
    return answer


@router.put(
    "/v1/experiments/{id}/runs/{run_id}/result", responses={409: {}}, openapi_extra=policy("worker")
)
async def report_result(call: Call, id: ExperimentId, run_id: RunId, body: Result) -> Receipt:
    """Report a run's outputs or its error. The answer comes once that is on disk.

    Sending the same outputs again is safe; other outputs get a 409. A result is taken as long as
    the run has none, however late it comes, and also after the run has failed for good.
    """
    row, receipt = await call.service.transact(results.record_one, call.caller, id, run_id, body)
    call.service.changed(row)
    call.metrics.results.inc()
    return receipt


@router.post(
    "/v1/experiments/{id}/results",
    responses={409: {}},
    openapi_extra=or_table(policy("worker", idempotent=True)),
)
async def report_results(call: Call, id: ExperimentId, body: ResultBatch) -> Receipts:
    """Report many results. If one of them is refused, none is stored.

    The body may also be the CSV or xlsx sheet of pending runs, with outputs filled in.
    """
    row, receipts = await call.service.transact(results.record_batch, call.caller, id, body)
    call.service.changed(row)
    call.metrics.results.inc(len(body.results))
    return receipts


@router.post(
    "/v1/experiments/{id}/runs/{run_id}/renew", responses={409: {}}, openapi_extra=policy("worker")
)
async def renew_lease(call: Call, id: ExperimentId, run_id: RunId, body: Renewal) -> RenewedLease:
    """Keep a run for longer. A 409 says that it has finished, or that another worker has it."""
    return await call.service.transact(leases.renew, call.caller, id, run_id, body)


@router.post("/v1/experiments/{id}/runs/{run_id}/release", openapi_extra=policy("worker"))
async def release_lease(call: Call, id: ExperimentId, run_id: RunId, body: HeldLease) -> Receipt:
    """Give a run back, so that another worker can have it at once. This is not a failure."""
    row, receipt = await call.service.transact(leases.release, call.caller, id, run_id, body)
    call.service.changed(row)
    return receipt
