"""From a metamodel to a decision. No answer is stored."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, TypeVar

from fastapi import Query

from doeservice.api.routing import Call, MetamodelId, new_router, policy
from doeservice.engine.core.errors import InputError
from doeservice.engine.decisions import canonical, main_effects, risk, robust, sensitivity
from doeservice.engine.decisions.optimum import Optimum, OptimumRequest
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.experiments.metamodels import decisions, export

Answer = TypeVar("Answer")

router = new_router("decisions")

_USUAL_SENSITIVITY = sensitivity.SensitivityRequest()
_ALL_MAIN_EFFECTS = main_effects.MainEffectsRequest()
_USUAL_RISK = risk.RiskRequest()


async def _analyse(
    call: Call, id: str, analysis: Callable[..., Answer], question: decisions.Question | None = None
) -> Answer:
    return await call.service.submit(decisions.analyse, call.caller, id, analysis, question)


@router.post("/v1/metamodels/{id}/optimum", responses={409: {}}, openapi_extra=policy("read"))
async def find_optimum(call: Call, id: MetamodelId, body: OptimumRequest) -> Optimum:
    """The inputs with the least or greatest prediction, or those that give a target value."""
    if any(limit.response for limit in body.limits):
        body = await _with_metamodel_ids(call, id, body)
    return await call.service.submit(decisions.optimize, call.caller, id, body)


async def _with_metamodel_ids(call: Call, id: str, request: OptimumRequest) -> OptimumRequest:
    """The request with a metamodel in place of each limit's response, fitted if there is none."""
    service, seconds = call.service, call.service.settings.request_wait_seconds
    experiment, ids = await service.transact(
        decisions.metamodels_by_response, call.caller, id, request
    )
    limits = list(request.limits)
    for position, limit in enumerate(limits):
        if (name := limit.response) is None:
            continue
        where = ("limits", position, "response")
        if name in ids:
            await service.read_metamodel(call.caller, ids[name], seconds)
        elif not call.principal.has("admin"):
            raise InputError(
                f"{name!r} has no metamodel yet, and fitting one needs the role admin.", where
            )
        else:
            options = KrigingOptions(kind="kriging", response=name)
            try:
                ids[name] = (await service.fit(call.caller, experiment, options, seconds))["id"]
            except InputError as error:
                raise InputError(
                    f"{name!r} has no metamodel, and Kriging could not be fitted. {error} You can "
                    "also fit another kind first.",
                    where,
                ) from None
        limits[position] = limit.model_copy(update={"metamodel": ids[name], "response": None})
    return request.model_copy(update={"limits": limits})


@router.get(
    "/v1/metamodels/{id}/canonical", responses={409: {}, 422: {}}, openapi_extra=policy("read")
)
async def get_canonical_analysis(call: Call, id: MetamodelId) -> canonical.CanonicalAnalysis:
    """A quadratic's stationary point, and whether it is a maximum, minimum, saddle or ridge."""
    return await _analyse(call, id, canonical.analyse_canonically)


@router.get("/v1/metamodels/{id}/path", responses={409: {}, 422: {}}, openapi_extra=policy("read"))
async def get_steepest_path(
    call: Call,
    id: MetamodelId,
    goal: Annotated[
        canonical.Direction,
        Query(description="Whether to climb or descend.", examples=["maximize"]),
    ] = "maximize",
    radius: Annotated[
        float,
        Query(ge=0.001, le=100, description="How far to go, in coded units.", examples=[2]),
    ] = 2.0,
    steps: Annotated[
        int, Query(ge=1, le=100, description="Equal steps to get there.", examples=[10])
    ] = 10,
) -> canonical.SteepestPath:
    """The path of steepest ascent or descent from the centre; on a quadratic, the ridge path."""
    return await _analyse(
        call, id, partial(canonical.trace_path, goal=goal, radius=radius, steps=steps)
    )


@router.post("/v1/metamodels/{id}/sensitivity", responses={409: {}}, openapi_extra=policy("read"))
async def measure_sensitivity(
    call: Call, id: MetamodelId, body: sensitivity.SensitivityRequest = _USUAL_SENSITIVITY
) -> sensitivity.Sensitivity:
    """Sobol's first-order and total indices, under the factors' distributions."""
    return await call.service.submit(decisions.rank_factors, call.caller, id, body)


@router.post("/v1/metamodels/{id}/main-effects", responses={409: {}}, openapi_extra=policy("read"))
async def trace_main_effects(
    call: Call, id: MetamodelId, body: main_effects.MainEffectsRequest = _ALL_MAIN_EFFECTS
) -> main_effects.MainEffects:
    """The prediction against each factor, averaged over the others."""
    return await _analyse(call, id, main_effects.trace_main_effects, body)


@router.post("/v1/metamodels/{id}/slice", responses={409: {}}, openapi_extra=policy("read"))
async def cut_slice(
    call: Call, id: MetamodelId, body: main_effects.SliceRequest
) -> main_effects.Slice:
    """Predictions on a grid of two factors, for a contour plot."""
    return await _analyse(call, id, main_effects.predict_slice, body)


@router.post("/v1/metamodels/{id}/risk", responses={409: {}}, openapi_extra=policy("read"))
async def analyse_risk(
    call: Call, id: MetamodelId, body: risk.RiskRequest = _USUAL_RISK
) -> risk.Risk:
    """The response's mean, quantiles and chances of exceeding, under the factors' distributions."""
    return await _analyse(call, id, risk.analyse_risk, body)


@router.post("/v1/metamodels/{id}/robust-choice", responses={409: {}}, openapi_extra=policy("read"))
async def choose_robustly(
    call: Call, id: MetamodelId, body: robust.RobustRequest
) -> robust.RobustChoice:
    """The decision that does best in mean and spread over the environmental factors."""
    return await _analyse(call, id, robust.choose_robustly, body)


@router.get(
    "/v1/metamodels/{id}/export", responses={409: {}, 422: {}}, openapi_extra=policy("read")
)
async def export_metamodel(call: Call, id: MetamodelId) -> export.ExportedMetamodel:
    """The metamodel as plain numbers, enough to predict without the service."""
    return await call.service.submit(export.export, call.caller, id)
