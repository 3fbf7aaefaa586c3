"""A factor: one input of the simulator, and the values that it may take."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.schema import MAX_NUMBER, Name, Number, Options
from doeservice.engine.study.distributions import BoundedDistribution, Distribution

Value: TypeAlias = bool | int | float | str
Sign: TypeAlias = Literal["+", "-", "unknown"]

# Past this size a float no longer tells neighbouring integers apart.
MAX_INTEGER = 2**52


class Factor(Options):
    """An input of the simulator that the experiment varies."""

    name: Name = Field(description="Any non-empty text.", examples=["traffic"])
    type: Literal["continuous", "integer", "categorical"] = Field(
        default="continuous",
        description="What values the factor takes. A factor with `levels` is categorical.",
        examples=["continuous"],
    )
    low: Number | None = Field(
        default=None, description="The smallest value: -1 in coded units.", examples=[0.1]
    )
    high: Number | None = Field(
        default=None, description="The largest value: +1 in coded units.", examples=[0.9]
    )
    scale: Literal["linear", "log"] = Field(
        default="linear",
        description="With `log`, designs and metamodels work on the logarithm of the value.",
        examples=["linear"],
    )
    levels: Annotated[list[Value], Field(max_length=1000)] | None = Field(
        default=None,
        description="The values of a categorical factor, two or more. The first counts as low.",
        examples=[["FIFO", "SPT"]],
    )
    sign: Sign | dict[Name, Sign] = Field(
        default="+",
        description=(
            "Whether raising the factor raises the response. Screening relies on it. One sign "
            "for all responses, or `{response: sign}`, where a response that is left out has `+`."
        ),
        examples=["+"],
    )
    sign_stated: bool = Field(
        default_factory=lambda: False,
        description=(
            "Whether `sign` is your own statement and not the default; only then are fitted "
            "effects checked against it. Left out, it is true if `sign` is given."
        ),
        examples=[True],
    )
    distribution: Distribution | None = Field(
        default=None,
        description=(
            "How likely the values are, cut off at the bounds. `latin_hypercube` and `sobol` "
            "sample from it; other designs use only the bounds. Left out, it is uniform on the "
            "factor's scale."
        ),
    )
    environmental: bool = Field(
        default=False,
        description=(
            "Whether the simulator can set it but you cannot in reality, like demand or weather. "
            "A robust choice lets it follow its distribution."
        ),
        examples=[True],
    )

    @model_validator(mode="before")
    @classmethod
    def _levels_imply_categorical(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("levels") is not None:
            return {"type": "categorical", **fields}
        return fields

    @model_validator(mode="before")
    @classmethod
    def _note_a_stated_sign(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or "sign" not in fields:
            return fields
        # A user may edit the sign of an echoed factor, and only "+" can be the default.
        if fields["sign"] != "+" and fields.get("sign_stated") is False:
            return {**fields, "sign_stated": True}
        return {"sign_stated": True, **fields}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type == "categorical":
            self._check_levels()
        else:
            self._check_bounds()
        self.bounded_distribution()
        return self

    def _check_levels(self) -> None:
        if self.levels is None or len(self.levels) < 2:
            raise self._error("is categorical, so it needs two or more levels", "levels")
        if len(self._level_numbers) < len(self.levels):
            raise self._error("has the same level twice; list each once", "levels")
        if not all(_is_text(level) for level in self.levels if isinstance(level, str)):
            raise self._error("has a level that is not valid Unicode; fix its text", "levels")
        if self.low is not None or self.high is not None or self.scale == "log":
            raise self._error("is categorical, so it takes no low, high or scale", "type")

    def _check_bounds(self) -> None:
        if self.levels is not None:
            raise self._error(f"is {self.type}, so it takes low and high, not levels", "levels")
        if self.low is None or self.high is None:
            missing = "low" if self.low is None else "high"
            raise self._error("needs both low and high, or else levels", missing)
        if self.low >= self.high:
            raise self._error(f"needs low below high, but has {self.low} and {self.high}", "low")
        if self.scale == "log" and self.low <= 0:
            raise self._error(f"has a log scale, so low must be above 0, not {self.low}", "low")
        if self._is_too_narrow(self.low, self.high):
            raise self._error("has low and high too close to compute with; widen them", "high")
        for field, bound in (("low", self.low), ("high", self.high)):
            if self.type == "integer" and not _is_whole(bound):
                raise self._error(
                    f"is an integer, so {field} must be a whole number up to 2^52, not {bound}",
                    field,
                )

    def _is_too_narrow(self, low: float, high: float) -> bool:
        if self.scale == "log":
            return high - low < 1e-12 * high
        # Whole numbers are exact, however few of them there are.
        if self.type == "integer":
            return False
        return high - low < max(1e-12 * abs(high), 1 / MAX_NUMBER)

    @property
    def bounds(self) -> tuple[float, float]:
        """Low and high as numbers. A categorical factor's levels are numbered from 0."""
        if self.low is None or self.high is None:
            return 0.0, len(self.levels or ()) - 1.0
        return self.low, self.high

    @property
    def is_nonuniform(self) -> bool:
        """Whether the factor's distribution is anything other than uniform on its scale."""
        if self.distribution is None:
            return False
        return self.distribution.kind != "uniform" or self.scale == "log"

    def bounded_distribution(self) -> BoundedDistribution | None:
        """The truncated distribution, if there is one. A discrete factor rounds its values."""
        if self.distribution is None:
            return None
        kind, (low, high) = self.distribution.kind, self.bounds
        if self.type == "categorical" and kind not in ("discrete", "uniform"):
            raise self._error("is categorical, so use the kind 'discrete'", "distribution")
        if self.type == "continuous" and kind == "discrete":
            raise self._error("is continuous, so use another kind than 'discrete'", "distribution")
        margin = 0.0 if self.type == "continuous" else 0.5
        try:
            return self.distribution.on_interval(low - margin, high + margin)
        except InputError as error:
            raise self._error(str(error), "distribution", *error.location) from None

    def sign_for(self, response: str) -> Sign:
        return self.sign.get(response, "+") if isinstance(self.sign, dict) else self.sign

    def stated_sign(self, response: str) -> Literal["+", "-"] | None:
        """The direction that the user has claimed for this response, if any."""
        sign = self.sign.get(response, "unknown") if isinstance(self.sign, dict) else self.sign
        return sign if self.sign_stated and sign != "unknown" else None

    @cached_property
    def _level_numbers(self) -> dict[tuple[bool, Value], int]:
        return {_level_key(level): number for number, level in enumerate(self.levels or ())}

    def to_number(self, value: Value) -> float:
        """A user's value as the engine holds it. It may lie outside the bounds."""
        if self.levels is not None:
            if _level_key(value) not in self._level_numbers:
                raise self._error(f"has no level {value!r:.80}; use one of {listing(self.levels)}")
            return self._level_numbers[_level_key(value)]
        if isinstance(value, bool | str):
            raise self._error(f"takes a number, not {value!r:.80}")
        if not abs(value) <= MAX_NUMBER:
            raise self._error(f"takes finite numbers up to {MAX_NUMBER:g} in size")
        if self.type == "integer" and not _is_whole(value):
            raise self._error(f"takes whole numbers, not {value}")
        if self.scale == "log" and value <= 0:
            raise self._error(f"has a log scale, so it takes values above 0, not {value}")
        return float(value)

    def to_value(self, number: float) -> Value:
        """The inverse of `to_number`."""
        if self.levels is not None:
            return self.levels[int(number)]
        return int(number) if self.type == "integer" else number

    def _error(self, problem: str, *location: str | int) -> InputError:
        return InputError(f"Factor {self.name!r} {problem}.", location)


def _is_whole(number: float) -> bool:
    return abs(number) <= MAX_INTEGER and float(number).is_integer()


def _is_text(level: str) -> bool:
    # JSON can spell half a surrogate pair, which could never be stored or sent back.
    return level.encode(errors="replace").decode() == level


def _level_key(level: Value) -> tuple[bool, Value]:
    # Python holds True equal to 1, but JSON does not.
    return isinstance(level, bool), level
