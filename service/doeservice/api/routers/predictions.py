"""Predictions of a metamodel."""

from fastapi import Response

from doeservice.api.formats import ALSO_AS_FILES, FormatWanted, Rendered, Wanted, as_json
from doeservice.api.routing import Call, MetamodelId, new_router, policy
from doeservice.api.uploads import PointsQuery, or_table, refuse_in_query
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.metamodels import fitting, predictions
from doeservice.experiments.metamodels.predictions import PredictionList, PredictionRequest
from doeservice.experiments.tables import downloads

router = new_router("metamodels")

# Writing more than this as a file takes long enough to deserve a process of its own.
_MANY_POINTS = 2_000


@router.post(
    "/v1/metamodels/{id}/predictions",
    response_model=PredictionList,
    responses=ALSO_AS_FILES | {409: {}},
    openapi_extra=or_table(policy("read"), PointsQuery),
)
async def predict(
    call: Call, id: MetamodelId, body: PredictionRequest, wanted: FormatWanted
) -> Response:
    """Predict the expected response, with a confidence interval for each point.

    The points may also come as a CSV or xlsx table with a column for each factor.
    """
    refuse_in_query(call, "confidence")
    return await answer_predictions(call, id, body, wanted, [])


async def answer_predictions(
    call: Call, id: str, request: PredictionRequest, wanted: Wanted, notes: list[str]
) -> Response:
    row, count = (
        await call.service.transact(fitting.look_up, call.caller, id),
        len(request.points),
    )
    slow = predictions.is_slow(row, count) or (wanted.is_file and count > _MANY_POINTS)
    rendered = await call.service.compute.run(
        "reading", _predict, call.caller, id, request, wanted, notes, slow=slow
    )
    return rendered.response()


def _predict(
    context: Context,
    caller: Caller,
    id: str,
    request: PredictionRequest,
    wanted: Wanted,
    notes: list[str],
) -> Rendered:
    answer = predictions.predict(context, caller, id, request)
    answer = answer.model_copy(update={"warnings": notes + answer.warnings})
    if not wanted.is_file:
        return as_json(answer)
    download = downloads.of_predictions(context, caller, id, request, answer)
    return wanted.render(download, "predictions")
