"""Correct runs by hand: retry, redo, exclude, include. What is set aside stays in the history."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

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
        old = find_run(connection, row, run_id, lock=True)
        new = _corrected(old, action, row.now)
        if new.is_open and new.seed is None:
            # An observation may have come without a seed, but a simulator always gets one.
            seed = context.specification(connection, row).seed
            new = new._replace(seed=independent_seed(seed, *scenario_and_replication(new.position)))

        set_aside = old.outputs if action in ("redone", "excluded") else None
        event = EventRow(
            old.position, row.now, action, message=correction.reason, outputs=set_aside
        )
        runs.add_events(connection, row.pk, [event])
        runs.save_outcomes(connection, row.pk, [new])
        columns = invalidated_plan(row) | recount(row, [old], [new])
        row = experiments.change(connection, row, **columns)

        answer = with_history(context, connection, row, new)
        idempotency.remember(connection, caller, row.pk, answer)
    return row, answer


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
    return run._replace(status="pending", outputs=None, error=None, failures=0, finished_at=None)
