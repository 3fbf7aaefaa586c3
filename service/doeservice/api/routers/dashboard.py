"""The dashboard's page, files and data, and the report. Only the report is part of the API."""

from typing import Annotated

from anyio import to_thread
from fastapi import HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from doeservice.api.routing import (
    Call,
    ExperimentId,
    MetamodelId,
    PageWanted,
    json_response,
    new_router,
    policy,
)
from doeservice.dashboard import activity, assets, findings, overview, report, runs, specification
from doeservice.dashboard.fits import contour, page, profiler, sensitivity
from doeservice.engine.history import RunStatus
from doeservice.experiments import decisions, metamodels, predictions

router = new_router("experiments")
data_router = new_router("dashboard")
open_router = new_router("dashboard", APIRoute)
data_router.include_in_schema = open_router.include_in_schema = False

_EXPERIMENT = "/dashboard/experiments/{id}"
_METAMODEL = "/dashboard/metamodels/{id}"
_READ = policy("read")


@router.get("/v1/experiments/{id}/report", response_class=HTMLResponse, openapi_extra=_READ)
async def get_report(call: Call, id: ExperimentId) -> Response:
    """One HTML file with the finding, its pictures and the newest metamodels. It works offline."""
    row = await call.service.settled(call.caller, id)
    slow = await call.service.transact(report.is_slow, call.caller, row)
    content = await call.service.compute.run("reading", report.write, call.caller, id, slow=slow)
    return HTMLResponse(
        content, headers={"Content-Disposition": 'attachment; filename="report.html"'}
    )


@open_router.get("/")
async def show_dashboard(request: Request) -> Response:
    return await get_dashboard_file(request, "index.html")


@open_router.get("/dashboard/static/{name}")
async def get_dashboard_file(request: Request, name: str) -> Response:
    if name not in assets.paths():
        raise HTTPException(404)
    asset = await to_thread.run_sync(assets.load, name)
    headers = {
        # Kept by the browser but checked each time, so that an upgrade shows at once.
        "Cache-Control": "no-cache",
        "ETag": asset.tag,
        "Vary": "Accept-Encoding",
        "Content-Security-Policy": assets.PAGE_POLICY,
    }
    if asset.tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        headers["Content-Encoding"] = "gzip"
        return Response(asset.compressed, headers=headers, media_type=asset.media_type)
    return Response(asset.content, headers=headers, media_type=asset.media_type)


@data_router.get("/dashboard/methods", openapi_extra=_READ)
async def view_methods() -> Response:
    return json_response(specification.method_choices())


@data_router.get("/dashboard/experiments", openapi_extra=_READ)
async def view_experiments(call: Call, paging: PageWanted) -> Response:
    return json_response(await call.service.transact(overview.read_page, call.caller, paging))


@data_router.get(_EXPERIMENT, openapi_extra=_READ)
async def view_overview(call: Call, id: ExperimentId) -> Response:
    return json_response(await call.service.transact(overview.read, call.caller, id))


@data_router.get(f"{_EXPERIMENT}/findings", openapi_extra=_READ)
async def view_findings(
    call: Call, id: ExperimentId, response: Annotated[int, Query(ge=0, le=10**6)] = 0
) -> Response:
    row = await call.service.settled(call.caller, id)
    slow = await call.service.transact(findings.is_slow, row)
    wanted = slice(response, response + 1)
    run = call.service.compute.run
    return json_response(await run("reading", findings.read, call.caller, id, wanted, slow=slow))


@data_router.get(f"{_EXPERIMENT}/activity", openapi_extra=_READ)
async def view_activity(call: Call, id: ExperimentId) -> Response:
    return json_response(await call.service.transact(activity.read, call.caller, id))


@data_router.get(f"{_EXPERIMENT}/runs", openapi_extra=_READ)
async def view_runs(
    call: Call,
    id: ExperimentId,
    cursor: str | None = None,
    status: RunStatus | None = None,
) -> Response:
    return json_response(await call.service.transact(runs.read, call.caller, id, cursor, status))


@data_router.get(f"{_EXPERIMENT}/setup", openapi_extra=_READ)
async def view_setup(call: Call, id: ExperimentId) -> Response:
    return json_response(await call.service.transact(specification.read, call.caller, id))


@data_router.get(f"{_EXPERIMENT}/metamodels", openapi_extra=_READ)
async def view_metamodels(call: Call, id: ExperimentId) -> Response:
    slow = await call.service.transact(page.is_list_slow, call.caller, id)
    run = call.service.compute.run
    return json_response(await run("reading", page.read_list, call.caller, id, slow=slow))


@data_router.get(_METAMODEL, openapi_extra=_READ)
async def view_metamodel(call: Call, id: MetamodelId) -> Response:
    slow = page.is_slow(await call.service.transact(metamodels.look_up, call.caller, id))
    run = call.service.compute.run
    return json_response(await run("reading", page.read, call.caller, id, slow=slow))


@data_router.get(f"{_METAMODEL}/sensitivity", openapi_extra=_READ)
async def view_sensitivity(call: Call, id: MetamodelId) -> Response:
    slow = await call.service.transact(decisions.is_slow, call.caller, id, sensitivity.REQUEST)
    run = call.service.compute.run
    return json_response(await run("reading", sensitivity.read, call.caller, id, slow=slow))


@data_router.post(f"{_METAMODEL}/profile", openapi_extra=_READ)
async def view_profile(call: Call, id: MetamodelId, body: profiler.ProfileRequest) -> Response:
    row = await call.service.transact(metamodels.look_up, call.caller, id)
    slow = predictions.is_slow(row, len(body.factors) * profiler.CURVE_POINTS)
    run = call.service.compute.run
    return json_response(await run("reading", profiler.read, call.caller, id, body, slow=slow))


@data_router.post(f"{_METAMODEL}/contour", openapi_extra=_READ)
async def view_contour(call: Call, id: MetamodelId, body: contour.ContourRequest) -> Response:
    slow = await call.service.transact(decisions.is_slow, call.caller, id, body)
    run = call.service.compute.run
    return json_response(await run("reading", contour.read, call.caller, id, body, slow=slow))
