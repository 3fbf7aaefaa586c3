"""The routes that take a table. Each is documented with the JSON route of the same path."""

from typing import Annotated

from fastapi import Query, Response

from doeservice.api.formats import FormatParameters
from doeservice.api.routers.predictions import answer_predictions
from doeservice.api.routing import Call, new_router, policy
from doeservice.api.uploads import PointsQuery, TableQuery, TableRoute, ValidationQuery
from doeservice.engine.metamodels.validation.holdout import NewScenarioTest
from doeservice.experiments.metamodels import validation
from doeservice.experiments.metamodels.validation import NewScenarios
from doeservice.experiments.runs.observations import AddedObservations
from doeservice.experiments.runs.results import Receipts
from doeservice.experiments.tables import points, recording

router = new_router("tables", TableRoute)
router.include_in_schema = False

_STORING = policy("worker", idempotent=True)


@router.post("/v1/experiments/{id}/results", openapi_extra=_STORING)
async def report_results(call: Call, id: str, query: Annotated[TableQuery, Query()]) -> Receipts:
    upload = query.upload(call)
    row, receipts = await call.service.submit(recording.record_results, call.caller, id, upload)
    call.service.changed(row)
    call.metrics.results.inc(len(receipts.results))
    return receipts


@router.post("/v1/experiments/{id}/observations", status_code=201, openapi_extra=_STORING)
async def add_observations(
    call: Call, id: str, query: Annotated[TableQuery, Query()]
) -> AddedObservations:
    upload = query.upload(call)
    row, added = await call.service.submit(recording.add_observations, call.caller, id, upload)
    call.service.changed(row)
    return added


@router.post("/v1/metamodels/{id}/predictions", openapi_extra=policy("read"))
async def predict(
    call: Call, id: str, query: Annotated[PointsQuery, Query()], output: FormatParameters
) -> Response:
    upload, level = query.upload(call), query.confidence
    request, notes = await call.service.submit(points.read_points, call.caller, id, upload, level)
    return await answer_predictions(call, id, request, output, notes)


@router.post("/v1/metamodels/{id}/validation", openapi_extra=policy("read"))
async def validate_metamodel(
    call: Call, id: str, query: Annotated[ValidationQuery, Query()]
) -> NewScenarioTest:
    upload = query.upload(call)
    options = NewScenarios(tolerance=query.tolerance, alpha=query.alpha)
    new_runs, notes = await call.service.submit(
        points.read_new_runs, call.caller, id, upload, options
    )
    test = await call.service.submit(validation.check_metamodel, call.caller, id, new_runs)
    return test.model_copy(update={"warnings": notes + test.warnings})
