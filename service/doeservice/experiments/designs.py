"""Lay out a one-shot design without storing anything."""

from functools import cached_property

import numpy as np
from pydantic import ConfigDict, Field

from doeservice.engine.core.schema import Options, Report
from doeservice.engine.designs.properties import DesignProperties
from doeservice.engine.planning import specification_warnings
from doeservice.engine.registry import AnyOneShot
from doeservice.engine.resolving import check_study, resolve_method
from doeservice.engine.study import Study
from doeservice.engine.study.constraints import Constraint
from doeservice.engine.study.correlations import Correlations
from doeservice.engine.study.factors import Factor
from doeservice.experiments.context import Context
from doeservice.experiments.runs.listing import Inputs
from doeservice.experiments.specification import DEFAULT_DESIGN, DrawnSeed, validated
from doeservice.experiments.tables.answers import Download
from doeservice.experiments.workload import HEAVY, workload
from doeservice.files.writing import Table

_MAX_VALUES_IN_THREAD = 100_000


class DesignRequest(Options):
    """A design to lay out. An experiment with the same fields gets the same scenarios."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "factors": [
                        {"name": "traffic", "low": 0.1, "high": 0.9},
                        {"name": "servers", "type": "integer", "low": 1, "high": 5},
                    ],
                    "design": {"method": "latin_hypercube", "scenarios": 10},
                    "seed": 7,
                }
            ]
        }
    )

    factors: list[Factor] = Field(min_length=1, description="The inputs to vary.")
    constraints: list[Constraint] = Field(
        default=[], description="Linear limits on combinations of factors."
    )
    correlations: Correlations = Field(
        default=[], description="Rank correlations, which `latin_hypercube` and `sobol` follow."
    )
    design: AnyOneShot = Field(
        default=DEFAULT_DESIGN, description="Left out, a maximin Latin hypercube."
    )
    seed: DrawnSeed

    @cached_property
    def study(self) -> Study:
        return validated(
            Study,
            factors=self.factors,
            constraints=self.constraints,
            correlations=self.correlations,
            seed=self.seed,
        )


class DesignMatrix(Report):
    """A design, and what was measured from it."""

    design: AnyOneShot = Field(description="The options, with their defaults filled in.")
    seed: int
    points: list[Inputs] = Field(description="In natural units. A point may be repeated.")
    coded: list[list[float]] = Field(description="From -1 to +1, with the factors as columns.")
    properties: DesignProperties
    warnings: list[str]

    def download(self) -> Download:
        rows = [list(point.values()) for point in self.points]
        return Download(Table(list(self.points[0]), rows), self.warnings)


def resolve(context: Context, request: DesignRequest) -> DesignRequest:
    """The request with its defaults filled in."""
    check_study(request.study, context.settings)
    method = resolve_method(request.study, request.design, context.settings)
    return request.model_copy(update={"design": method})


def _workload_of_design(context: Context, request: DesignRequest) -> float:
    study, method = request.study, request.design
    if method.is_slow(study, 0):
        return HEAVY
    return method.size(study) * len(study.space) / _MAX_VALUES_IN_THREAD


@workload(_workload_of_design)
def lay_out(context: Context, request: DesignRequest) -> DesignMatrix:
    """Build the design of a resolved request."""
    space = request.study.space
    design = request.design.build(request.study)
    coded = space.to_coded(design.points)
    # The way through natural units leaves a centre point at 2e-16 rather than 0.
    coded = np.where(np.abs(coded - np.round(coded)) < 1e-13, np.round(coded), coded) + 0.0
    return DesignMatrix(
        design=request.design,
        seed=request.seed,
        points=[space.inputs(point) for point in design.points.tolist()],
        coded=coded.tolist(),
        properties=design.properties,
        warnings=design.warnings + specification_warnings(request.study, request.design),
    )
