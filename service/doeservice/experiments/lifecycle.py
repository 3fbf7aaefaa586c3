"""Create, read, list, change and delete experiments."""

from typing import Literal

from pydantic import ConfigDict, Field
from sqlalchemy import Connection

from doeservice.engine.designs.fractions.stagewise import STAGES, Stage
from doeservice.engine.errors import InputError
from doeservice.engine.history import History
from doeservice.engine.planning import plan
from doeservice.engine.replication.options import Precision
from doeservice.engine.schema import Count, Name, Options, PlainData, Probability
from doeservice.experiments import idempotency
from doeservice.experiments.advancing import store_plan, store_scenarios
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.identity import new_id
from doeservice.experiments.paging import Page, Paging, cut
from doeservice.experiments.progress import ExperimentBrief, brief, invalidated_plan, recount
from doeservice.experiments.specification import Retries, Specification, validated
from doeservice.store import experiments, runs
from doeservice.store.experiments import ExperimentRow
from doeservice.store.runs import RunRow

_TIGHTER_WHEN_LOWER = ("relative_precision", "absolute_precision", "alpha")


class Experiment(Specification, ExperimentBrief):
    """An experiment: its specification with every default filled in, and its progress."""

    model_config = ConfigDict(extra="ignore", strict=False, json_schema_extra=None)


class ExperimentPage(Page[ExperimentBrief]):
    """Experiments, the newest first."""


class BudgetChange(Options):
    """A new budget, under the name that the experiment's method gives it."""

    max_scenarios: Count | None = Field(
        default=None, description="For a sequential method.", examples=[40]
    )
    scenarios: Count | None = Field(
        default=None, description="For a design that can grow. The old points stay.", examples=[40]
    )
    trajectories: Count | None = Field(default=None, description="For `morris`.", examples=[20])
    stage: Stage | None = Field(
        default=None, description="A later one, for `stagewise`.", examples=["foldover"]
    )


class ReplicationChange(Options):
    """More replications, or more precision. Earlier runs keep their seeds."""

    count: Count | None = Field(default=None, description="Runs for each scenario.", examples=[10])
    max_count: Count | None = Field(default=None, description="A higher cap.", examples=[500])
    relative_precision: Precision | None = Field(
        default=None, description="A smaller half-width, or a first one.", examples=[0.05]
    )
    absolute_precision: Precision | None = Field(
        default=None, description="A smaller half-width, or a first one.", examples=[0.1]
    )
    alpha: Probability | None = Field(default=None, description="A smaller one.", examples=[0.01])
    equal_variance: Literal[True] | None = Field(
        default=None, description="Go on until all estimates are about as precise.", examples=[True]
    )


class ExperimentChange(Options):
    """What to change. A field that is left out stays as it is."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"status": "paused"}, {"design": {"max_scenarios": 40}}]}
    )

    name: Name | None = Field(default=None, description="A new label.", examples=["second try"])
    status: Literal["running", "paused"] | None = Field(
        default=None,
        description="A paused experiment hands out no runs, but still takes results.",
        examples=["paused"],
    )
    max_retries: Retries | None = Field(
        default=None, description="Applies to failures from now on.", examples=[5]
    )
    design: BudgetChange | None = Field(
        default=None, description="A higher budget sets a finished experiment going again."
    )
    replication: ReplicationChange | None = Field(
        default=None, description="Applies to the scenarios so far and to later ones."
    )


def create(
    context: Context, caller: Caller, specification: Specification, observed: History
) -> Experiment:
    """Store a resolved specification. The first plan comes first, because it may yet be refused."""
    if caller.key_digest is not None:
        with context.database.read() as connection:
            idempotency.recall(connection, caller)
    first = plan(specification, specification.design, observed, {}, 0, context.settings)
    with context.database.write() as connection:
        row = add_experiment(connection, caller, specification)
        row = _store_observed(connection, row, observed)
        row = store_plan(connection, row, first, seen_revision=row.revision)
        experiment = describe(connection, row, specification)
        idempotency.remember(connection, caller, row.pk, experiment)
    return experiment


def _store_observed(connection: Connection, row: ExperimentRow, observed: History) -> ExperimentRow:
    new_runs = [
        RunRow(
            runs.position(scenario.number, run.replication),
            run.seed,
            run.antithetic,
            planned=False,
            status="completed",
            outputs=dict(run.outputs or {}),
            finished_at=row.now,
        )
        for scenario in observed
        for run in scenario.runs
    ]
    store_scenarios(connection, row, observed)
    runs.add(connection, row.pk, new_runs)
    counts = recount(row, [], new_runs)
    return experiments.change(connection, row, scenario_count=len(observed), **counts)


def add_experiment(
    connection: Connection, caller: Caller, specification: Specification, **columns: object
) -> ExperimentRow:
    """The experiment's row and specification. An `id` that is taken is replaced by a new one."""
    values = {
        "id": new_id("exp"),
        "workspace": caller.workspace,
        "name": specification.name,
        "method": specification.design.method,
        "specification_id": new_id("spec"),
        "run_prefix": new_id("run", 8),
    } | columns
    while (row := experiments.add(connection, **values)) is None:
        values["id"] = new_id("exp")
    experiments.write_document(connection, row.pk, "specification", specification)
    return row


def describe(
    connection: Connection, row: ExperimentRow, specification: Specification
) -> Experiment:
    fields = {name: getattr(specification, name) for name in Specification.model_fields}
    return Experiment.model_construct(**fields | dict(brief(connection, row)))


def look_up(context: Context, caller: Caller, id: str) -> ExperimentRow:
    with context.database.read() as connection:
        return find_experiment(connection, caller, id)


def read(context: Context, caller: Caller, id: str) -> Experiment:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        return describe(connection, row, context.specification(connection, row))


def read_page(context: Context, caller: Caller, paging: Paging) -> ExperimentPage:
    with context.database.read() as connection:
        rows = experiments.newest_first(connection, caller.workspace, paging.key, paging.limit + 1)
        shown, cursor = cut(rows, paging.limit, lambda row: row.pk)
        return ExperimentPage(items=[brief(connection, row) for row in shown], next_cursor=cursor)


def change(context: Context, caller: Caller, id: str, wanted: ExperimentChange) -> ExperimentRow:
    with context.database.write() as connection:
        row = find_experiment(connection, caller, id, lock=True)
        columns: dict[str, object] = dict(invalidated_plan(row))
        if wanted.status is not None:
            columns["paused"] = wanted.status == "paused"
        if wanted.model_fields_set - {"status"}:
            changed = _changed(context.specification(connection, row), wanted)
            changed = changed.resolve(context.settings)
            experiments.write_document(connection, row.pk, "specification", changed)
            columns |= {"name": changed.name, "specification_id": new_id("spec")}
        return experiments.change(connection, row, **columns)


def _changed(specification: Specification, wanted: ExperimentChange) -> Specification:
    fields = specification.model_dump()
    fields |= wanted.model_dump(include={"name", "max_retries"}, exclude_none=True)
    if wanted.design is not None:
        budget = wanted.design.model_dump(exclude_none=True)
        _check_budget_name(specification, budget)
        _extend(fields, "design", budget)
    if wanted.replication is not None:
        if specification.replication is None:
            raise InputError(
                "This experiment is for a deterministic simulator, so it has no replications to "
                "raise. Create one with `replication`, and add these results as observations.",
                ("replication",),
            )
        _extend(fields, "replication", wanted.replication.model_dump(exclude_none=True))
    return validated(Specification, **fields)


def _check_budget_name(specification: Specification, budget: PlainData) -> None:
    method = specification.design
    for option in budget.keys() - {method.budget_option}:
        instead = f"raise {method.budget_option}" if method.budget_option else "its size is fixed"
        raise InputError(
            f"{method.method} has no {option} to raise; {instead}.", ("design", option)
        )


def _extend(fields: PlainData, part: str, wanted: PlainData) -> None:
    for option, value in wanted.items():
        current = fields[part][option]
        goes_down = option in _TIGHTER_WHEN_LOWER
        new, old = map(STAGES.index, (value, current)) if option == "stage" else (value, current)
        if current is not None and (new > old if goes_down else new < old):
            way = "lowered" if goes_down else "raised"
            raise InputError(
                f"{option} is {current} and can only be {way}. To stop early, pause instead.",
                (part, option),
            )
        fields[part][option] = value


def delete(context: Context, caller: Caller, id: str) -> None:
    with context.database.write() as connection:
        experiments.remove(connection, find_experiment(connection, caller, id, lock=True))
