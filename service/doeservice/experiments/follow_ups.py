"""Start a new experiment on the factors that an earlier one found important."""

from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Name, Options, Seed
from doeservice.engine.history import History, Scenario
from doeservice.engine.planning import summarize
from doeservice.engine.registry import AnyMethod
from doeservice.engine.strategies.sequential_kriging.method import SequentialKriging
from doeservice.engine.study.constraints import Constraint
from doeservice.engine.study.factors import Value
from doeservice.engine.study.replication import Replication
from doeservice.engine.study.space import Space, point_key
from doeservice.experiments import idempotency
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.snapshot import (
    Snapshot,
    read_history,
    take_snapshot,
    workload_of_summary,
)
from doeservice.experiments.specification import Specification, validated
from doeservice.experiments.workload import workload


class FollowUp(Options):
    """The next experiment. Responses, bounds, constraints and constants carry over."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"design": {"method": "sequential_kriging", "max_scenarios": 40}}]
        }
    )

    name: Name | None = Field(default=None, description="A label.", examples=["second stage"])
    factors: list[Name] | None = Field(
        default=None,
        description="The factors to vary. Left out, the important ones that are not in `hold`.",
        examples=[["traffic", "servers"]],
    )
    hold: dict[str, Value] = Field(
        default={}, description="Values for factors that are not varied.", examples=[{"buffer": 20}]
    )
    hold_at: Literal["middle", "low", "high"] = Field(
        default="middle",
        description="Where all the others are held. A category's middle is its first level.",
        examples=["middle"],
    )
    design: AnyMethod = Field(
        default=SequentialKriging(method="sequential_kriging"),
        description="How scenarios are chosen. Left out, sequential Kriging.",
    )
    replication: Replication | None = Field(
        default=None, description="Left out, it is as before. Null means none."
    )
    seed: Seed | None = Field(
        default=None, description="Left out, it follows from the earlier one.", examples=[7]
    )


@workload(workload_of_summary)
def prepare(
    context: Context, caller: Caller, id: str, request: FollowUp
) -> tuple[Specification, History]:
    """The new experiment, and the earlier runs that fit it."""
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        idempotency.recall(connection, caller)
        snapshot = take_snapshot(context, connection, row)
        earlier = snapshot.specification
        history = snapshot.history if earlier.design.reads_points else read_history(connection, row)

    varied = _varied(snapshot, request)
    held = _held(earlier.space, varied, request)
    is_given = "replication" in request.model_fields_set
    replication = request.replication if is_given else earlier.replication
    specification = validated(
        Specification,
        name=request.name or f"follow-up of {earlier.name or id}"[:1000],
        seed=_seed(earlier, replication) if request.seed is None else request.seed,
        factors=[factor for factor in earlier.factors if factor.name in varied],
        constants=held | earlier.constants,
        constraints=_constraints(earlier, held),
        responses=earlier.responses,
        replication=replication,
        design=request.design,
        max_retries=earlier.max_retries,
    )
    return specification, _reusable(earlier.space, history, held)


def _varied(snapshot: Snapshot, request: FollowUp) -> set[str]:
    earlier = snapshot.specification
    for position, name in enumerate(request.factors or []):
        try:
            earlier.space.column(name)
            if name in request.hold:
                raise InputError(f"Factor {name!r} cannot be both varied and held.")
        except InputError as error:
            raise error.within("factors", position) from None
    if request.factors:
        return set(request.factors)
    findings, _ = summarize(earlier, earlier.design, snapshot.history, snapshot.state)
    if not (varied := set(findings.important_factors()) - request.hold.keys()):
        raise InputError(
            "This experiment has found no important factor to vary, so name the `factors`.",
            ("factors",),
        )
    return varied


def _held(space: Space, varied: set[str], request: FollowUp) -> dict[str, Value]:
    middle = np.where(space.is_categorical, space.low, space.from_coded(np.zeros(len(space))))
    point = {"low": space.low, "middle": middle, "high": space.high}[request.hold_at].tolist()
    for name, value in request.hold.items():
        try:
            column = space.column(name)
            point[column] = space.factors[column].to_number(value)
        except InputError as error:
            raise error.within("hold", name) from None
    return {name: value for name, value in space.inputs(point).items() if name not in varied}


def _constraints(earlier: Specification, held: dict[str, Value]) -> list[Constraint]:
    """The earlier constraints, with the terms of the held factors moved over to the limits."""
    kept = []
    for constraint in earlier.constraints:
        terms = constraint.coefficients.items()
        fixed = sum(size * float(held[name]) for name, size in terms if name in held)
        low = None if constraint.low is None else constraint.low - fixed
        high = None if constraint.high is None else constraint.high - fixed
        if varied := {name: size for name, size in terms if size and name not in held}:
            kept.append(Constraint(coefficients=varied, low=low, high=high))
        elif (low or 0) > 1e-12 * abs(fixed) or (high or 0) < -1e-12 * abs(fixed):
            raise InputError(
                f"The values of {listing(constraint.coefficients)} break a constraint on them.",
                ("hold",),
            )
    return kept


def _seed(earlier: Specification, replication: Replication | None) -> int:
    """Common seeds must pair new runs with reused ones, and other seeds must not."""
    if replication is not None and replication.seeds in ("common", "schruben_margolin"):
        return earlier.seed
    return int(generator(earlier.seed, "follow-up").integers(2**31))


def _reusable(space: Space, history: History, held: dict[str, Value]) -> History:
    """The completed runs that had every held factor at its value, as observations."""
    is_held = np.array([name in held for name in space.names])
    values = [
        factor.to_number(held[factor.name]) for factor in space.factors if factor.name in held
    ]
    reused = History()
    for scenario in history:
        completed = [run for run in scenario.runs if run.status == "completed"]
        if completed and np.array_equal(scenario.point[is_held], values):
            point = scenario.point[~is_held]
            runs = [
                run._replace(replication=number, planned=False)
                for number, run in enumerate(completed, start=1)
            ]
            reused.add(Scenario(len(reused) + 1, point_key(point), point, runs))
    return reused
