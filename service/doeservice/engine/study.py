"""What an experiment is about, whatever method it uses."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from doeservice.engine.errors import InputError, listing, unknown_name
from doeservice.engine.factors import Factor, Value
from doeservice.engine.replication.options import Replication
from doeservice.engine.responses import Response
from doeservice.engine.schema import Name, Options, Seed
from doeservice.engine.space import Space


class Study(Options):
    """The factors, the responses, and how runs are replicated."""

    seed: Seed = Field(
        default=0,
        description="Fixes the design and the seeds of the runs: the same seed, the same runs.",
        examples=[7],
    )
    factors: list[Factor] = Field(min_length=1, description="The inputs to vary.")
    constants: dict[Name, Value] = Field(
        default={},
        description="Inputs that do not vary, but that the simulator gets with every run.",
        examples=[{"warm-up days": 30}],
    )
    responses: list[Response] = Field(
        default=[Response(name="y")],
        min_length=1,
        description="The outputs to study. Left out, there is one, called `y`.",
    )
    replication: Replication | None = Field(
        default=None,
        description="For a random simulator. Left out, each scenario gets one run.",
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        _refuse_repeats("factors", (factor.name for factor in self.factors))
        _refuse_repeats("responses", (response.name for response in self.responses))
        for name in self.constants.keys() & self.space.columns.keys():
            raise InputError(
                f"The name {name!r} is used for a factor and for a constant; drop one of them.",
                ("constants", name),
            )
        for position, response in enumerate(self.responses):
            for name in (response.name, *response.output_names):
                if name in self.space.columns or name in self.constants:
                    kind = "constant" if name in self.constants else "factor"
                    raise InputError(
                        f"The name {name!r} is used for a {kind} and for a response; "
                        "rename one of them.",
                        ("responses", position, "name"),
                    )
        return self

    @cached_property
    def space(self) -> Space:
        return Space(self.factors)

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        """What a simulator reports for each run."""
        names = (name for response in self.responses for name in response.output_names)
        return tuple(dict.fromkeys(names))

    @property
    def input_count(self) -> int:
        return len(self.factors) + len(self.constants)

    def inputs(self, point: Sequence[float]) -> dict[str, Value]:
        """All that a simulator gets for a point: the factors, and then the constants."""
        return self.space.inputs(point) | self.constants

    def parse(self, inputs: Mapping[str, Value]) -> list[float]:
        """The point for a user's inputs. They may repeat the constants, but not change them."""
        if not self.constants:
            return self.space.parse(inputs)
        for name in inputs.keys() & self.constants.keys():
            if inputs[name] != self.constants[name]:
                raise InputError(
                    f"This experiment holds {name!r} at {self.constants[name]!r}, "
                    f"so it cannot be {inputs[name]!r}.",
                    (name,),
                )
        return self.space.parse(
            {name: value for name, value in inputs.items() if name not in self.constants}
        )

    def response(self, name: str | None) -> Response:
        """The response that a user named, or the only one."""
        by_name = {response.name: response for response in self.responses}
        if name is None and len(by_name) > 1:
            raise InputError(f"Say which response is meant: {listing(by_name)}.", ("response",))
        if name is None:
            return self.responses[0]
        if name not in by_name:
            raise InputError(unknown_name("response", name, by_name), ("response",))
        return by_name[name]

    def check_outputs(self, names: Iterable[str]) -> None:
        """Refuse a result unless it has every output and no other."""
        given, expected = set(names), set(self.output_names)
        if given == expected:
            return
        if unknown := sorted(given - expected):
            raise InputError(unknown_name("output", unknown[0], self.output_names), (unknown[0],))
        missing = [name for name in self.output_names if name not in given]
        raise InputError(f"An output is missing; add {listing(missing)}.", (missing[0],))


def _refuse_repeats(field: str, names: Iterable[str]) -> None:
    seen = set()
    for position, name in enumerate(names):
        if name in seen:
            raise InputError(
                f"The name {name!r} is used twice in {field}; give each its own.",
                (field, position, "name"),
            )
        seen.add(name)
