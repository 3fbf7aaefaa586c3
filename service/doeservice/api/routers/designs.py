"""Designs and advice, which store nothing."""

from fastapi import Response

from doeservice.api.formats import ALSO_AS_FILES, FormatWanted, Rendered, Wanted, as_json
from doeservice.api.routing import Call, new_router, policy
from doeservice.experiments import designs
from doeservice.experiments.advice import Advice, AdviceRequest, advise
from doeservice.experiments.context import Context
from doeservice.experiments.designs import DesignMatrix, DesignRequest

router = new_router("designs")


@router.post(
    "/v1/designs",
    response_model=DesignMatrix,
    responses=ALSO_AS_FILES,
    openapi_extra=policy("read"),
)
async def lay_out_design(call: Call, body: DesignRequest, wanted: FormatWanted) -> Response:
    """The scenarios of a one-shot design, with properties measured from its matrix."""
    run = call.service.compute.run
    request, slow = await run("reading", designs.resolve, body, slow=False)
    return (await run("reading", _lay_out, request, wanted, slow=slow)).response()


def _lay_out(_: Context, request: DesignRequest, wanted: Wanted) -> Rendered:
    design = designs.lay_out(request)
    return wanted.render(design.download(), "design") if wanted.is_file else as_json(design)


@router.post("/v1/advice", openapi_extra=policy("read"))
async def get_advice(call: Call, body: AdviceRequest) -> Advice:
    """Which method to use for a goal and a budget, with its runs and the reason."""
    return await call.service.compute.run("reading", advise, body, slow=False)
