"""Experiments, and what they have found."""

from typing import Annotated

from fastapi import Query, Response

from doeservice.api.formats import ALSO_AS_FILES, FormatParameters, file_response
from doeservice.api.openapi.flat_schemas import Summary
from doeservice.api.routing import (
    Call,
    ExperimentId,
    PagingParameters,
    json_response,
    new_router,
    policy,
)
from doeservice.engine.history import History
from doeservice.engine.replication.intervals import IntervalKind
from doeservice.experiments import lifecycle, summary
from doeservice.experiments.changes import ExperimentChange
from doeservice.experiments.follow_ups import FollowUp
from doeservice.experiments.lifecycle import Experiment, ExperimentPage
from doeservice.experiments.specification import Specification
from doeservice.experiments.summary import ScenarioPage
from doeservice.experiments.tables import downloads

router = new_router("experiments")

# Validating it would build the schemas of all methods at import.
_DEFAULTS = FollowUp.model_construct()


@router.post("/v1/experiments", status_code=201, openapi_extra=policy("admin", idempotent=True))
async def create_experiment(call: Call, body: Specification) -> Experiment:
    """Create an experiment. The answer has every default filled in."""
    return await call.service.create(call.caller, body, History())


@router.post(
    "/v1/experiments/{id}/follow-ups",
    status_code=201,
    openapi_extra=policy("admin", idempotent=True),
)
async def create_follow_up(call: Call, id: ExperimentId, body: FollowUp = _DEFAULTS) -> Experiment:
    """Create an experiment on the factors that this one found important.

    The others become `constants`, which the simulator still gets with every run. `factors` can
    also change bounds, levels and values, or set a constant free. Runs that are still valid are
    copied as observations, and `carried_over` counts them.
    """
    return await call.service.follow_up(call.caller, id, body)


@router.get(
    "/v1/experiments",
    response_model=ExperimentPage,
    responses=ALSO_AS_FILES,
    openapi_extra=policy("read"),
)
async def list_experiments(
    call: Call, paging: PagingParameters, output: FormatParameters
) -> ExperimentPage | Response:
    """The experiments in this workspace with their progress, the newest first."""
    if output.is_file:
        job = (downloads.of_experiments, output.rows(paging))
        return await file_response(call, output, "experiments", *job)
    return await call.service.transact(lifecycle.read_page, call.caller, paging)


@router.get("/v1/experiments/{id}", openapi_extra=policy("read"))
async def get_experiment(call: Call, id: ExperimentId) -> Experiment:
    """An experiment's specification, status and progress."""
    await call.service.settled(call.caller, id)
    return await call.service.transact(lifecycle.read, call.caller, id)


@router.patch("/v1/experiments/{id}", openapi_extra=policy("admin"))
async def change_experiment(call: Call, id: ExperimentId, body: ExperimentChange) -> Experiment:
    """Pause, resume or rename an experiment, or raise its budget."""
    return await call.service.change(call.caller, id, body)


@router.delete("/v1/experiments/{id}", status_code=204, openapi_extra=policy("admin"))
async def delete_experiment(call: Call, id: ExperimentId) -> None:
    """Delete an experiment with all its runs and metamodels. This cannot be undone."""
    await call.service.transact(lifecycle.delete, call.caller, id)


@router.get("/v1/experiments/{id}/summary", response_model=Summary, openapi_extra=policy("read"))
async def get_summary(call: Call, id: ExperimentId) -> Response:
    """What the method has found so far, and why it stopped."""
    return json_response(await call.service.summarize(call.caller, id))


@router.get(
    "/v1/experiments/{id}/scenarios",
    response_model=ScenarioPage,
    responses=ALSO_AS_FILES,
    openapi_extra=policy("read"),
)
async def list_scenarios(
    call: Call,
    id: ExperimentId,
    paging: PagingParameters,
    output: FormatParameters,
    confidence: Annotated[
        float, Query(gt=0, lt=1, description="The level of the intervals.", examples=[0.95])
    ] = 0.95,
    interval: Annotated[
        IntervalKind | None,
        Query(
            description=(
                "How to make the intervals. Left out, as suits each response: `student` for a "
                "mean, `wilson` for a proportion, `order_statistics` for a quantile, `jackknife` "
                "with control variates, `johnson` for a ratio or with weights."
            ),
            examples=["johnson"],
        ),
    ] = None,
    simultaneous: Annotated[
        bool,
        Query(
            description="Make a scenario's intervals hold for all responses together.",
            examples=[True],
        ),
    ] = False,
) -> ScenarioPage | Response:
    """For each scenario and response: the count, estimate, variance and confidence interval."""
    intervals = summary.IntervalOptions(confidence, interval, simultaneous)
    if output.is_file:
        job = (downloads.of_scenarios, id, output.rows(paging), intervals)
        return await file_response(call, output, "scenarios", *job)
    return await call.service.submit(summary.read_scenarios, call.caller, id, paging, intervals)
