"""Predictions of a metamodel."""

from fastapi import Response

from doeservice.api.formats import ALSO_AS_FILES, FormatParameters, OutputFormat, Rendered, as_json
from doeservice.api.routing import Call, MetamodelId, new_router, policy
from doeservice.api.uploads import PointsQuery, or_table, refuse_in_query
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.metamodels import predictions
from doeservice.experiments.metamodels.predictions import PredictionList, PredictionRequest
from doeservice.experiments.tables import downloads
from doeservice.experiments.workload import LIGHT, estimate_workload, workload

router = new_router("metamodels")

# Writing more points than this as a file would hold up a thread of the server for too long.
_MAX_FILE_POINTS_IN_THREAD = 2_000


@router.post(
    "/v1/metamodels/{id}/predictions",
    response_model=PredictionList,
    responses=ALSO_AS_FILES | {409: {}},
    openapi_extra=or_table(policy("read"), PointsQuery),
)
async def predict(
    call: Call, id: MetamodelId, body: PredictionRequest, output: FormatParameters
) -> Response:
    """Predict the expected response, with a confidence interval for each point.

    The points may also come as a CSV or xlsx table with a column for each factor.
    """
    refuse_in_query(call, "confidence")
    return await answer_predictions(call, id, body, output, [])


async def answer_predictions(
    call: Call, id: str, request: PredictionRequest, output: OutputFormat, notes: list[str]
) -> Response:
    rendered = await call.service.submit(_predict, call.caller, id, request, output, notes)
    return rendered.response()


def _workload_of_predictions(
    context: Context,
    caller: Caller,
    id: str,
    request: PredictionRequest,
    output: OutputFormat,
    *_: object,
) -> float:
    writing = len(request.points) / _MAX_FILE_POINTS_IN_THREAD if output.is_file else LIGHT
    return max(writing, estimate_workload(context, predictions.predict, caller, id, request))


@workload(_workload_of_predictions)
def _predict(
    context: Context,
    caller: Caller,
    id: str,
    request: PredictionRequest,
    output: OutputFormat,
    notes: list[str],
) -> Rendered:
    answer = predictions.predict(context, caller, id, request)
    answer = answer.model_copy(update={"warnings": notes + answer.warnings})
    if not output.is_file:
        return as_json(answer)
    download = downloads.of_predictions(context, caller, id, request, answer)
    return output.render(download, "predictions")
