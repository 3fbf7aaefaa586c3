"""Validation: of a metamodel against the simulator, and of a simulator against reality."""

from doeservice.api.routing import Call, MetamodelId, new_router, policy
from doeservice.api.uploads import ValidationQuery, or_table, refuse_in_query
from doeservice.engine.metamodels.validation.holdout import NewScenarioTest
from doeservice.engine.replication.trace_driven import TracePairs, TraceValidation
from doeservice.experiments.metamodels import validation, validation_runs
from doeservice.experiments.metamodels.validation import NewScenarios
from doeservice.experiments.metamodels.validation_runs import AddedValidationRuns, ValidationRuns

router = new_router("validation")

_UNSEEN = NewScenarios()
_AS_PLANNED = ValidationRuns()


@router.post(
    "/v1/metamodels/{id}/validation",
    responses={409: {}},
    openapi_extra=or_table(policy("read"), ValidationQuery),
)
async def validate_metamodel(
    call: Call, id: MetamodelId, body: NewScenarios = _UNSEEN
) -> NewScenarioTest:
    """Test a metamodel of any kind against scenarios that it was not fitted to.

    They may also come as a CSV or xlsx table with columns for the factors and the response.
    """
    refuse_in_query(call, "tolerance", "alpha")
    return await call.service.submit(validation.check_metamodel, call.caller, id, body)


@router.post(
    "/v1/metamodels/{id}/validation-runs",
    status_code=201,
    responses={409: {}},
    openapi_extra=policy("admin", idempotent=True),
)
async def add_validation_runs(
    call: Call, id: MetamodelId, body: ValidationRuns = _AS_PLANNED
) -> AddedValidationRuns:
    """Add runs that test this metamodel, spread over the region or at the given points.

    They change neither the method's choices nor its budget. Once workers have made them,
    `validate_metamodel` without a body gives the verdict by them.
    """
    row, added = await call.service.submit(validation_runs.add, call.caller, id, body)
    call.service.changed(row)
    return added


@router.post("/v1/trace-validation", openapi_extra=policy("read"))
async def validate_simulator(call: Call, body: TracePairs) -> TraceValidation:
    """Test a trace-driven simulator against the real system's outputs for the same inputs."""
    return await call.service.submit(validation.check_simulator, body)
