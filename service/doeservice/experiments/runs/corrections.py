"""Correct runs by hand: retry, redo, exclude, include. What is set aside stays in the history."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field
from sqlalchemy import Connection

from doeservice.engine.core.schema import Options
from doeservice.engine.replication.seeds import independent_seed
from doeservice.experiments import idempotency
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.errors import ConflictError
from doeservice.experiments.runs.listing import RunWithHistory, find_run, with_history
from doeservice.experiments.status import invalidated_plan, recount
from doeservice.store import experiments, runs
from doeservice.store.experiments import ExperimentRow
from doeservice.store.runs import EventRow, RunRow, scenario_and_replication

Action = Literal["retried", "redone", "excluded", "included"]

_ALLOWED_FROM: dict[Action, tuple[str, ...]] = {
    "retried": ("failed",),
    "redone": ("completed", "failed", "excluded"),
    "excluded": ("completed", "failed"),
    "included": ("excluded",),
}


class Correction(Options):
    """Why a run is being corrected."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"reason": "the disk was full"}]})

    reason: Annotated[str, Field(max_length=10_000)] | None = Field(
        default=None, description="Kept in the run's history.", examples=["the disk was full"]
    )


def correct(
    context: Context, caller: Caller, id: str, run_id: str, action: Action, correction: Correction
) -> tuple[ExperimentRow, RunWithHistory]:
    with context.database.write() as connection:
        row = find_experiment(connection, caller, id, lock=True)
        idempotency.recall(connection, caller)
        named = find_run(connection, row, run_id, lock=True)
        before = [named, *(_also_infeasible(connection, row, named) if action == "redone" else ())]
        seed = context.specification(connection, row).seed
        after = [_with_seed(_corrected(run, action, row.now), seed) for run in before]

        event = EventRow(named.position, row.now, action, message=correction.reason)
        if action in ("redone", "excluded"):
            event = event._replace(outputs=named.outputs, series=named.series)
        events = (event._replace(position=run.position) for run in before)
        runs.add_events(connection, row.pk, events)
        runs.save_outcomes(connection, row.pk, after)
        columns = invalidated_plan(row) | recount(row, before, after)
        row = experiments.change(connection, row, **columns)

        answer = with_history(context, connection, row, after[0])
        idempotency.remember(connection, caller, row.pk, answer)
    return row, answer


def _also_infeasible(connection: Connection, row: ExperimentRow, run: RunRow) -> list[RunRow]:
    """The other infeasible runs of an infeasible run's scenario. Any one would keep it closed."""
    if not run.infeasible:
        return []
    scenario, _ = scenario_and_replication(run.position)
    others = (each for each in runs.of_scenario(connection, row.pk, scenario) if each != run)
    return [each for each in others if each.infeasible and each.status == "failed"]


def _with_seed(run: RunRow, seed: int) -> RunRow:
    """An observation may have come without a seed, but a simulator always gets one."""
    if not run.is_open or run.seed is not None:
        return run
    return run._replace(seed=independent_seed(seed, *scenario_and_replication(run.position)))


def _corrected(run: RunRow, action: Action, now: int) -> RunRow:
    if run.status not in _ALLOWED_FROM[action]:
        raise ConflictError(
            f"This run is {run.status_at(now)}. Only a run that is "
            f"{' or '.join(_ALLOWED_FROM[action])} can be {action}."
        )
    if action == "excluded":
        return run._replace(status="excluded")
    if action == "included":
        return run._replace(status="failed" if run.outputs is None else "completed")
    return run._replace(
        status="pending", outputs=None, series=None, error=None, failures=0, finished_at=None
    )
