"""What a user asks for when creating an experiment."""

import secrets
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import WHOLE, Name, Seed
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.registry import AnyMethod
from doeservice.engine.resolving import resolve
from doeservice.engine.study import Study

Retries = Annotated[int, Field(ge=0, le=100), WHOLE]
DrawnSeed = Annotated[
    Seed,
    Field(
        default_factory=lambda: secrets.randbelow(2**31),
        description="The same seed gives the same runs. Left out, one is drawn and shown.",
        examples=[7],
    ),
]
Model = TypeVar("Model", bound=BaseModel)

DEFAULT_DESIGN = LatinHypercube(method="latin_hypercube")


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
    seed: DrawnSeed
    design: AnyMethod = Field(
        default=DEFAULT_DESIGN,
        description="How scenarios are chosen. Left out, a maximin Latin hypercube.",
    )
    max_retries: Retries = Field(
        default=2,
        description="How often a run that reports an error is handed out again.",
        examples=[2],
    )

    def resolve(self, limits: Limits) -> Self:
        """This specification with every default filled in, if it is within the limits."""
        study, design = resolve(self, self.design, limits)
        return study.model_copy(update={"design": design})

    @property
    def planning_reads_points(self) -> bool:
        return self.design.reads_points or self.estimates_read_points

    @property
    def planning_series(self) -> list[str]:
        """The outputs whose series the method needs when it plans and summarizes."""
        return list(self.indexes) if self.indexes and self.design.reads_series(self) else []


def validated(model: type[Model], /, **fields: Any) -> Model:
    """A model put together from parts of a request, with a failure as the user's error."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise cause.within(*first["loc"]) from None
        raise InputError(f"{first['loc'][-1]}: {first['msg']}.", first["loc"][:1]) from None
