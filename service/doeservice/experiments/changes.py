"""Change an experiment: pause or rename it, or raise its budget or precision."""

from typing import Literal

from pydantic import ConfigDict, Field

from doeservice.engine.designs.fractions.stagewise import STAGES, Stage
from doeservice.engine.errors import InputError
from doeservice.engine.replication.options import Precision
from doeservice.engine.schema import Count, Name, Options, PlainData, Probability
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.identity import new_id
from doeservice.experiments.progress import invalidated_plan
from doeservice.experiments.specification import Retries, Specification, validated
from doeservice.store import experiments
from doeservice.store.experiments import ExperimentRow

_TIGHTER_WHEN_LOWER = ("relative_precision", "absolute_precision", "alpha")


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
