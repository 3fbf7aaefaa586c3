"""Test a metamodel against new scenarios, or a simulator against the real system."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import ConfigDict, Field

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.schema import Options, Probability
from doeservice.engine.data import ResponseData, collect
from doeservice.engine.history import History, Run, Scenario
from doeservice.engine.metamodels.validation.holdout import NewScenarioTest, validate_on_holdout
from doeservice.engine.metamodels.validation.verdict import TOLERANCE
from doeservice.engine.planning import validation_scenarios
from doeservice.engine.replication.trace_driven import TracePairs, TraceValidation, validate_trace
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.errors import ConflictError
from doeservice.experiments.metamodels import predictions
from doeservice.experiments.metamodels.fitting import find_ready
from doeservice.experiments.runs.observations import Observation, parse_observations
from doeservice.experiments.snapshot import (
    history_workload,
    read_history,
)
from doeservice.experiments.workload import workload
from doeservice.store import experiments, metamodels


class NewScenarios(Options):
    """What to test a metamodel against. Nothing is stored."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"observations": [{"inputs": {"traffic": 0.5}, "outputs": {"wait": 1.0}}]}]
        }
    )

    observations: list[Observation] = Field(
        default=[],
        fail_fast=True,
        description=(
            "Left out, the experiment's validation runs that the metamodel was not fitted to, or "
            "else all its scenarios that the metamodel has not seen."
        ),
    )
    tolerance: Annotated[float, Field(gt=0, le=10)] | None = Field(
        default=None,
        description=(
            "The largest adequate error, as a share of the response's standard deviation. "
            "Left out, that of the fit."
        ),
        examples=[0.1],
    )
    alpha: Probability = Field(
        default=0.05,
        description="The chance that noise alone makes any scenario significant.",
        examples=[0.05],
    )


def _workload_of_holdout(context: Context, caller: Caller, id: str, request: NewScenarios) -> float:
    with context.database.read() as connection:
        row = find_ready(connection, caller, id)
        experiment = experiments.get(connection, row.experiment)
        reading = history_workload(experiment, context.specification(connection, experiment))
    point_count = len(request.observations) or experiment.scenario_count
    return max(reading, predictions.prediction_workload(row.scenario_count, point_count))


@workload(_workload_of_holdout)
def check_metamodel(
    context: Context, caller: Caller, id: str, request: NewScenarios
) -> NewScenarioTest:
    metamodel = predictions.load(context, caller, id)
    with context.database.read() as connection:
        row = find_ready(connection, caller, id)
        fitted = ResponseData.from_plain(metamodels.read_part(connection, row.pk, "data"))
        experiment = experiments.get(connection, row.experiment)
        history = History() if request.observations else read_history(connection, experiment)
        state = experiments.read_document(connection, experiment.pk, "state") or {}

    study, seen = metamodel.study, set(fitted.scenarios.tolist())
    unseen = [scenario for scenario in history if scenario.number not in seen]
    reserved = validation_scenarios(state)
    added = [scenario for scenario in unseen if scenario.number in reserved]
    waiting = sum(scenario.is_open for scenario in added)
    if added:
        unseen = [scenario for scenario in added if not scenario.is_open]
    response = study.response(fitted.response)
    given = _as_scenarios(study, request.observations, response.output_names)
    new = collect(study, given or unseen, response)
    if waiting and not len(new):
        raise ConflictError("The validation runs have no results yet. Let a worker make them.")
    if not len(new):
        raise InputError(
            "There are no results at scenarios that this metamodel has not seen. Add validation "
            "runs for it, or send results as `observations`.",
            ("observations",),
        )
    test = validate_on_holdout(
        study,
        metamodel.predictor,
        metamodel.data,
        new,
        tolerance=request.tolerance or row.options["tolerance"] or TOLERANCE,
        alpha=request.alpha,
    )
    if not waiting:
        return test
    partial = f"Results are still to come for {plural(waiting, 'validation scenario')}."
    return test.model_copy(update={"warnings": [partial, *test.warnings]})


def check_simulator(_: Context, pairs: TracePairs) -> TraceValidation:
    return validate_trace(pairs)


def _as_scenarios(
    study: Study, observations: Sequence[Observation], needed: Sequence[str]
) -> list[Scenario]:
    by_key: dict[str, Scenario] = {}
    points = parse_observations(study, observations, needed)
    for point, observed in zip(points, observations, strict=True):
        key = point_key(point)
        runs = by_key.setdefault(key, Scenario(len(by_key) + 1, key, point)).runs
        result = (observed.outputs, observed.seed, observed.antithetic)
        if not study.failure_in(observed.outputs):
            runs.append(Run(len(runs) + 1, "completed", *result, planned=False))
    return list(by_key.values())
