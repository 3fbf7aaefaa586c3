"""The inputs at which a metamodel is least, greatest, or at a target."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.scaling import format_distinct
from doeservice.engine.core.schema import Floats, Name, Options, Probability, finite_or_none
from doeservice.engine.decisions.base import (
    MAX_WORK,
    ROUNDING,
    Answer,
    FittedMetamodel,
    PredictedValue,
    in_working_unit,
)
from doeservice.engine.decisions.domain import Domain, all_constraints, held_values, unfixed
from doeservice.engine.decisions.minimize import Effort, Found, Function, Limit, Search
from doeservice.engine.study.constraints import Constraint
from doeservice.engine.study.factors import Value

_CANDIDATES = 4_096
_STARTS = 8
_MAX_EVALUATIONS = 1_000_000
# A target is hit within this share of the range that can be attained.
_NEAR = 1e-6

CUT_SHORT = "The search stopped at its limit of work, so a better point may exist."


class Aim(Options):
    goal: Literal["minimize", "maximize", "target"] = Field(
        description="What the response should do. A `target` needs a `value`.",
        examples=["minimize"],
    )
    value: float | None = Field(default=None, description="The target.", examples=[2.5])
    fixed: dict[Name, Value] = Field(
        default={}, description="Factors to hold at these values.", examples=[{"servers": 2}]
    )
    constraints: list[Constraint] = Field(
        default=[], max_length=100, description="Linear limits besides the experiment's own."
    )

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        if self.goal == "target" and self.value is None:
            raise InputError("The goal `target` needs a `value` to aim at.", ("value",))
        if self.goal != "target" and self.value is not None:
            raise InputError("Only the goal `target` takes a `value`; drop it.", ("value",))
        return self


class ResponseLimit(Options):
    """low <= the prediction of a metamodel <= high."""

    metamodel: Name = Field(
        description="The id of a metamodel of the same experiment.",
        examples=["mod_64e0b7a1c93d582f"],
    )
    low: float | None = Field(default=None, description="The least allowed.", examples=[0.95])
    high: float | None = Field(default=None, description="The most allowed.", examples=[10])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low is None and self.high is None:
            raise InputError("A limit needs low, high or both.", ("high",))
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise InputError("A limit needs low below high.", ("low",))
        return self


class OptimumRequest(Aim):
    """What to optimize, within the bounds and the experiment's constraints."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"goal": "minimize"}]})

    limits: list[ResponseLimit] = Field(
        default=[], max_length=10, description="Side conditions on other responses."
    )
    confidence: Probability = Field(
        default=0.95, description="The level of the intervals.", examples=[0.95]
    )

    def predictions(self, factor_count: int) -> int:
        searches = 3 if self.goal == "target" else 1
        return searches * (1 + len(self.limits)) * (2 * _CANDIDATES + 500 * factor_count)


class LimitOutcome(PredictedValue):
    """A limited response at the optimum."""

    metamodel: str
    response: str
    met: bool = Field(description="By the prediction; its interval may still cross the limit.")


class Optimum(Answer, PredictedValue):
    """The best point on the metamodel. The interval is for that point, as if chosen beforehand."""

    inputs: dict[str, Value] = Field(description="A value for every factor, in natural units.")
    reached: bool = Field(
        description="False if the target or a limit is out of reach; `inputs` then comes nearest."
    )
    attainable: list[float | None] | None = Field(
        description="With a target: the least and the greatest prediction that can be had."
    )
    at_bounds: list[str] = Field(description="Factors that the search drove to low or high.")
    limits: list[LimitOutcome]
    confidence: float


def find_optimum(
    subject: FittedMetamodel, wanted: OptimumRequest, limited: Sequence[FittedMetamodel]
) -> Optimum:
    """`limited` holds the metamodel of each of the request's limits."""
    study, means = subject.study, subject.predictor.means
    held = held_values(study.space, wanted.fixed)
    domain = Domain(study.space, all_constraints(study, wanted.constraints), held, unfixed(held))
    found, attainable = _search(subject, wanted, limited, domain)
    point, space, warnings = found.point[None], study.space, []
    if wanted.value is not None and attainable is not None:
        warnings += _missed(means(point)[0], wanted.value, attainable)
    is_reached = all(found.meets) and not warnings
    outcomes = []
    for other, limit, is_met in zip(limited, wanted.limits, found.meets, strict=True):
        [fields] = other.predicted(point, wanted.confidence)
        outcomes.append(
            LimitOutcome(**fields, metamodel=limit.metamodel, response=other.response, met=is_met)
        )
        warnings += _about_limit(limit, outcomes[-1]) + other.verdict_warnings()
        warnings += other.warnings_at(point, other.predictor.means(point))
    warnings += subject.warnings_at(point, means(point)) + [CUT_SHORT] * found.is_cut_short
    warnings += _about_the_choice(subject, domain, point)
    at_bounds = (found.point == space.low) | (found.point == space.high)
    return Optimum(
        **subject.answer(warnings),
        **subject.predicted(point, wanted.confidence)[0],
        inputs=space.inputs(found.point.tolist()),
        reached=is_reached,
        attainable=None if attainable is None else [finite_or_none(end) for end in attainable],
        at_bounds=[
            space.names[column]
            for column in np.flatnonzero(at_bounds & domain.free & ~space.is_categorical)
        ],
        limits=outcomes,
        confidence=wanted.confidence,
    )


def _search(
    subject: FittedMetamodel,
    wanted: OptimumRequest,
    limited: Sequence[FittedMetamodel],
    domain: Domain,
) -> tuple[Found, Floats | None]:
    """The best point, and for a target the least and the greatest prediction that can be had."""
    means = subject.predictor.means
    limits = [
        Limit(other.predictor.means, limit.low, limit.high)
        for other, limit in zip(limited, wanted.limits, strict=True)
    ]
    affordable = MAX_WORK // (3 * sum(each.cost for each in (subject, *limited)))
    effort = Effort(_CANDIDATES, _STARTS, min(affordable, _MAX_EVALUATIONS))

    def least(objective: Function, *hints: Floats) -> Found:
        rng, hinted = generator(subject.study.seed, "optimum"), np.vstack([*hints, subject.points])
        return Search(domain, objective, limits, effort).run(hinted, rng)

    if wanted.value is None:
        return least(means if wanted.goal == "minimize" else lambda points: -means(points)), None
    lowest, highest = least(means), least(lambda points: -means(points))
    attainable = means(np.vstack([lowest.point, highest.point]))
    if attainable[0] < wanted.value < attainable[1]:
        misses = _squared_misses(means, wanted.value, attainable)
        return least(misses, lowest.point, highest.point), attainable
    return lowest if wanted.value <= attainable[0] else highest, attainable


def _squared_misses(means: Function, target: float, attainable: Floats) -> Function:
    unit, _ = in_working_unit(attainable)

    def misses(points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.square(means(points) / unit - target / unit)

    return misses


def _missed(nearest: float, target: float, attainable: Floats) -> list[str]:
    _, (low, high, found, wanted) = in_working_unit(np.append(attainable, [nearest, target]))
    if abs(found - wanted) <= _NEAR * (high - low) + ROUNDING:
        return []
    among = np.append(attainable, target) if low == high else attainable
    wanted_text, nearest_text, least, greatest = (
        format_distinct(value, among) for value in (target, nearest, *attainable)
    )
    return [
        f"The target {wanted_text} is out of reach: the nearest prediction is {nearest_text}, and "
        f"those that can be had run from {least} to {greatest}."
    ]


def _about_the_choice(subject: FittedMetamodel, domain: Domain, point: Floats) -> list[str]:
    warnings = []
    _, values = in_working_unit(subject.predictor.means(np.vstack([point, subject.points])))
    if np.ptp(values) <= ROUNDING:
        warnings.append("The prediction is constant, so these inputs are no better than others.")
    if names := [each.name for each in domain.part.factors if each.environmental]:
        warnings.append(
            f"The search chose environmental factors too: {listing(names)}. Hold them with "
            "`fixed`, or use /robust-choice."
        )
    return warnings


def _about_limit(limit: ResponseLimit, outcome: LimitOutcome) -> list[str]:
    if not outcome.met:
        return [
            f"The limit on {outcome.response!r} is out of reach: no point was found that meets "
            "all the limits, and this one comes nearest. Loosen it, or widen the bounds."
        ]
    gaps = ((outcome.ci_low, limit.low), (limit.high, outcome.ci_high))
    if any(upper is not None and lower is not None and upper < lower for upper, lower in gaps):
        return [
            f"The interval for {outcome.response!r} crosses its limit, so the simulator may break "
            "it. Confirm with a run, or tighten the limit."
        ]
    return []
