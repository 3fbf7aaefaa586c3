"""What a user asks for when creating an experiment."""

import secrets
from typing import Annotated, Self

from pydantic import ConfigDict, Field

from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.errors import InputError, listing
from doeservice.engine.limits import Limits
from doeservice.engine.planning import check_replication
from doeservice.engine.registry import METHODS, AnyMethod, name_of
from doeservice.engine.replication.options import Replication
from doeservice.engine.schema import WHOLE, Name, Seed
from doeservice.engine.study import Study

Retries = Annotated[int, Field(ge=0, le=100), WHOLE]


class Specification(Study):
    """An experiment to create. Only `factors` is required."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "name": "queue study",
                    "seed": 7,
                    "factors": [{"name": "traffic", "low": 0.1, "high": 0.9}],
                    "responses": [{"name": "wait"}],
                    "design": {"method": "sequential_kriging", "max_scenarios": 19},
                }
            ]
        }
    )

    name: Name | None = Field(
        default=None, description="A label for people.", examples=["queue study"]
    )
    seed: Seed = Field(
        default_factory=lambda: secrets.randbelow(2**31),
        description="The same seed gives the same runs. Left out, one is drawn and shown.",
        examples=[7],
    )
    design: AnyMethod = Field(
        default=LatinHypercube(method="latin_hypercube"),
        description="How scenarios are chosen. Left out, a maximin Latin hypercube.",
    )
    max_retries: Retries = Field(
        default=2,
        description="How often a run that reports an error is handed out again.",
        examples=[2],
    )

    def resolve(self, limits: Limits) -> Self:
        """This specification with every default filled in, if it is within the limits."""
        limits.check("max_factors", len(self.factors), ("factors",))
        limits.check("max_responses", len(self.responses), ("responses",))
        limits.check("max_factors", self.input_count, ("constants",))
        if self.replication is None and self.design.expects_noise:
            return self.model_copy(update={"replication": Replication()}).resolve(limits)
        if self.replication is not None:
            limits.check("max_runs", self.replication.count, ("replication", "count"))
        design = self.design.resolve(self, limits)
        check_replication(self, design)
        if self.constraints:
            self._check_constraints(limits)
        return self.model_copy(update={"design": design})

    @property
    def planning_reads_points(self) -> bool:
        return self.design.reads_points or self.estimates_read_points

    def _check_constraints(self, limits: Limits) -> None:
        if not self.design.honours_constraints:
            able = [name_of(method) for method in METHODS if method.honours_constraints]
            raise InputError(
                f"{self.design.method} has a fixed pattern, so it cannot keep to constraints. "
                f"Narrow the bounds instead, or use one of {listing(able, most=20)}.",
                ("constraints",),
            )
        limits.check("max_constrained_factors", len(self.factors), ("constraints",))
        self.region.inner_point()
