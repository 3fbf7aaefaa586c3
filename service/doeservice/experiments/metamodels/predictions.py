"""Predict with a stored metamodel."""

import numpy as np
from pydantic import ConfigDict, Field

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.schema import Floats, Options, Probability, Report, finite_or_none
from doeservice.engine.data import ResponseData
from doeservice.engine.decisions.base import FittedMetamodel
from doeservice.engine.metamodels.outliers import without_set_aside
from doeservice.engine.metamodels.predictor import Statistic
from doeservice.engine.study import Study
from doeservice.engine.study.factors import Value
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.metamodels.fitting import OPTIONS, find_ready, look_up, study_of
from doeservice.experiments.workload import workload
from doeservice.store import metamodels

_MAX_SCENARIOS_IN_THREAD = 1_000
# The work is the number of points times the number of scenarios in the fit.
_MAX_WORK_IN_THREAD = 3_000_000


class PredictionRequest(Options):
    """Points at which to predict."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"points": [{"traffic": 0.75}]}]})

    points: list[dict[str, Value]] = Field(
        fail_fast=True,
        description="Each has a value for every factor, in natural units.",
        examples=[[{"traffic": 0.75}]],
    )
    confidence: Probability = Field(
        default=0.95, description="The level of the intervals.", examples=[0.95]
    )


class Prediction(Report):
    """The expected response at a point, and how well it is known."""

    mean: float | None = Field(description="Or the median, if the list's `statistic` says so.")
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    extrapolated: bool = Field(description="Whether the point lies where there are no data.")


class PredictionList(Report):
    """One prediction for each point, in the same order."""

    predictions: list[Prediction]
    statistic: Statistic = Field(
        description="What is predicted: the median of the runs, if a transform was simply undone."
    )
    confidence: float
    warnings: list[str]


def load(context: Context, caller: Caller, id: str) -> FittedMetamodel:
    """A stored metamodel, ready to predict. It is restored once and then kept in a cache."""
    with context.database.read() as connection:
        row = find_ready(connection, caller, id)
    return context.metamodels.get((row.pk, row.id), lambda: _restore(context, caller, id))


def _restore(context: Context, caller: Caller, id: str) -> FittedMetamodel:
    with context.database.read() as connection:
        row = find_ready(connection, caller, id)
        study = study_of(context, connection, row)
        parameters = metamodels.read_part(connection, row.pk, "parameters")
        data = ResponseData.from_plain(metamodels.read_part(connection, row.pk, "data"))
        verdict = metamodels.read_part(connection, row.pk, "diagnostics")["verdict"]
    return FittedMetamodel(
        study=study,
        predictor=OPTIONS.validate_python(row.options).restore(study, parameters),
        verdict=verdict,
        data=without_set_aside(data, parameters),
    )


def prediction_workload(scenario_count: int, point_count: int) -> float:
    """The workload of restoring a fit and predicting at `point_count` points."""
    work = point_count * scenario_count
    return max(scenario_count / _MAX_SCENARIOS_IN_THREAD, work / _MAX_WORK_IN_THREAD)


def _workload_of_request(
    context: Context, caller: Caller, id: str, request: PredictionRequest
) -> float:
    return prediction_workload(look_up(context, caller, id).scenario_count, len(request.points))


@workload(_workload_of_request)
def predict(
    context: Context, caller: Caller, id: str, request: PredictionRequest
) -> PredictionList:
    metamodel = load(context, caller, id)
    statistic, confidence = metamodel.predictor.statistic, request.confidence
    if not request.points:
        return PredictionList(
            predictions=[], statistic=statistic, confidence=confidence, warnings=[]
        )
    points = _parse(metamodel.study, request.points)
    predicted = metamodel.predictor.predict(points, confidence)
    predictions = [
        Prediction(
            mean=finite_or_none(mean),
            std_error=finite_or_none(std_error),
            ci_low=finite_or_none(low),
            ci_high=finite_or_none(high),
            extrapolated=extrapolated,
        )
        for (mean, std_error, low, high), extrapolated in zip(
            np.column_stack(predicted).tolist(),
            metamodel.extent.extrapolates(points).tolist(),
            strict=True,
        )
    ]
    warnings = _warnings(metamodel, points, predictions)
    return PredictionList(
        predictions=predictions, statistic=statistic, confidence=confidence, warnings=warnings
    )


def _parse(study: Study, points: list[dict[str, Value]]) -> Floats:
    rows = []
    for index, inputs in enumerate(points):
        try:
            rows.append(study.parse(inputs))
        except InputError as error:
            raise error.within("points", index) from None
    return np.array(rows, dtype=float)


def _warnings(
    metamodel: FittedMetamodel, points: Floats, predictions: list[Prediction]
) -> list[str]:
    warnings, verdict = [], metamodel.verdict
    if verdict != "adequate":
        warnings.append(f"The verdict on this metamodel is {verdict!r}; its diagnostics say why.")
    if len(outside := points[[prediction.extrapolated for prediction in predictions]]):
        warnings.append(
            f"The data do not cover {plural(len(outside), 'point')}, where the intervals may not "
            f"hold: {metamodel.extent.explain(outside)}."
        )
    if any(prediction.mean is None for prediction in predictions):
        warnings.append("Some points are too far from the data for any prediction.")
    elif any(None in (prediction.ci_low, prediction.ci_high) for prediction in predictions):
        warnings.append("Some intervals are null, because the data cannot tell their error.")
    return warnings
