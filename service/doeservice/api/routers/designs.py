"""Designs and advice, which store nothing."""

from fastapi import Response

from doeservice.api.formats import ALSO_AS_FILES, FormatParameters, OutputFormat, Rendered, as_json
from doeservice.api.routing import Call, new_router, policy
from doeservice.experiments import designs
from doeservice.experiments.advice import Advice, AdviceRequest, advise
from doeservice.experiments.context import Context
from doeservice.experiments.designs import DesignMatrix, DesignRequest
from doeservice.experiments.workload import estimate_workload, workload

router = new_router("designs")


@router.post(
    "/v1/designs",
    response_model=DesignMatrix,
    responses=ALSO_AS_FILES,
    openapi_extra=policy("read"),
)
async def lay_out_design(call: Call, body: DesignRequest, output: FormatParameters) -> Response:
    """The scenarios of a one-shot design, with properties measured from its matrix."""
    request = await call.service.submit(designs.resolve, body)
    return (await call.service.submit(_lay_out, request, output)).response()


def _workload_of_design(context: Context, request: DesignRequest, output: OutputFormat) -> float:
    return estimate_workload(context, designs.lay_out, request)


@workload(_workload_of_design)
def _lay_out(context: Context, request: DesignRequest, output: OutputFormat) -> Rendered:
    design = designs.lay_out(context, request)
    return output.render(design.download(), "design") if output.is_file else as_json(design)


@router.post("/v1/advice", openapi_extra=policy("read"))
async def get_advice(call: Call, body: AdviceRequest) -> Advice:
    """Which method to use for a goal and a budget, with its runs and the reason."""
    return await call.service.submit(advise, body)
