"""Metamodels: fit, read and check."""

from typing import Annotated

from fastapi import Body, Query, Response

from doeservice.api.formats import ALSO_AS_FILES, FormatParameters, file_response
from doeservice.api.openapi.flat_schemas import Metamodel
from doeservice.api.routing import (
    Call,
    ExperimentId,
    MetamodelId,
    PagingParameters,
    json_response,
    new_router,
    policy,
)
from doeservice.engine.metamodels.validation.diagnostics import Diagnostics
from doeservice.engine.registry import AnyMetamodel
from doeservice.experiments.metamodels import fitting
from doeservice.experiments.metamodels.fitting import MetamodelPage
from doeservice.experiments.tables import downloads

router = new_router("metamodels")

_EXAMPLES = [{"kind": "kriging"}, {"kind": "polynomial", "response": "wait", "terms": "quadratic"}]


@router.post(
    "/v1/experiments/{id}/metamodels",
    status_code=201,
    response_model=Metamodel,
    responses={202: {"model": Metamodel, "description": "The fit goes on; poll its `Location`."}},
    openapi_extra=policy("admin", idempotent=True),
)
async def fit_metamodel(
    call: Call,
    id: ExperimentId,
    body: Annotated[AnyMetamodel, Body(description="What to fit.", examples=_EXAMPLES)],
    wait_seconds: Annotated[
        float | None,
        Query(
            ge=0,
            le=3600,
            description="How long to wait for the fit before answering 202; 25 unless set.",
            examples=[60],
        ),
    ] = None,
) -> Response:
    """Fit one response to the data so far. The stored fit never changes."""
    if wait_seconds is None:
        wait_seconds = call.service.settings.request_wait_seconds
    metamodel = await call.service.fit(call.caller, id, body, wait_seconds)
    status = 202 if metamodel["status"] == "fitting" else 201
    location = f"{call.scope.get('root_path', '')}/v1/metamodels/{metamodel['id']}"
    return json_response(metamodel, status, {"Location": location})


@router.get(
    "/v1/experiments/{id}/metamodels",
    response_model=MetamodelPage,
    responses=ALSO_AS_FILES,
    openapi_extra=policy("read"),
)
async def list_metamodels(
    call: Call, id: ExperimentId, paging: PagingParameters, output: FormatParameters
) -> MetamodelPage | Response:
    """An experiment's metamodels, the newest first."""
    if output.is_file:
        job = (downloads.of_metamodels, id, output.rows(paging))
        return await file_response(call, output, "metamodels", *job)
    return await call.service.transact(fitting.read_page, call.caller, id, paging)


@router.get("/v1/metamodels/{id}", response_model=Metamodel, openapi_extra=policy("read"))
async def get_metamodel(
    call: Call,
    id: MetamodelId,
    wait_seconds: Annotated[
        float, Query(ge=0, le=3600, description="How long to wait while it fits.", examples=[30])
    ] = 0,
) -> Response:
    """A metamodel, with its coefficients or parameters once it is ready."""
    return json_response(await call.service.read_metamodel(call.caller, id, wait_seconds))


@router.delete("/v1/metamodels/{id}", status_code=204, openapi_extra=policy("admin"))
async def delete_metamodel(call: Call, id: MetamodelId) -> None:
    """Delete a metamodel. The experiment's runs stay."""
    await call.service.transact(fitting.delete, call.caller, id)


@router.get("/v1/metamodels/{id}/diagnostics", responses={409: {}}, openapi_extra=policy("read"))
async def get_diagnostics(call: Call, id: MetamodelId) -> Diagnostics:
    """Whether the metamodel can be trusted: a verdict, its reasons, and cross-validation."""
    return await call.service.transact(fitting.read_diagnostics, call.caller, id)
