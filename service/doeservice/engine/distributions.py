"""How likely a factor's values are, for risk analysis. Each is cut off at the factor's bounds."""

from abc import abstractmethod
from math import exp, fsum
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator
from scipy import stats

from doeservice.engine.errors import InputError
from doeservice.engine.laws import BETA, Flat, Histogram, Law, Truncated
from doeservice.engine.schema import LARGEST_NUMBER, Number, Options

_Scale = Annotated[float, Field(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER)]
_Shape = Annotated[float, Field(ge=0.01, le=1e6)]

_KIND = "The family of the distribution."
# With less between the bounds, small shares of it would underflow.
_LEAST_MASS = 1e-280
# The mass is a difference of two tail probabilities, and must keep enough of their digits.
_LEAST_SHARE_OF_TAIL = 1e-8


class _Distribution(Options):
    @abstractmethod
    def law(self, low: float, high: float) -> Law:
        """The distribution between these ends, or an `InputError` if it does not fit them."""


class UniformDistribution(_Distribution):
    """All values are equally likely, also on a log scale."""

    kind: Literal["uniform"] = Field(description=_KIND, examples=["uniform"])

    def law(self, low: float, high: float) -> Law:
        return Flat(low, high)


class NormalDistribution(_Distribution):
    """The bell curve."""

    kind: Literal["normal"] = Field(description=_KIND, examples=["normal"])
    mean: Number = Field(description="The mean before truncation.", examples=[0.5])
    std_dev: _Scale = Field(description="The standard deviation before truncation.", examples=[0.1])

    def law(self, low: float, high: float) -> Law:
        return _truncated(low, high, stats.norm, self.mean, self.std_dev)


class LognormalDistribution(_Distribution):
    """A positive value whose natural logarithm is normal."""

    kind: Literal["lognormal"] = Field(description=_KIND, examples=["lognormal"])
    log_mean: float = Field(
        ge=-230, le=230, description="The mean of the logarithm: ln(median).", examples=[-0.7]
    )
    log_std_dev: _Scale = Field(
        description="The standard deviation of the logarithm.", examples=[0.25]
    )

    def law(self, low: float, high: float) -> Law:
        return _truncated(low, high, stats.lognorm, self.log_std_dev, 0, exp(self.log_mean))


class TriangularDistribution(_Distribution):
    """A density that rises in a straight line from `low` to the mode, and falls to `high`."""

    kind: Literal["triangular"] = Field(description=_KIND, examples=["triangular"])
    mode: Number = Field(description="The most likely value.", examples=[0.5])

    def law(self, low: float, high: float) -> Law:
        if not low <= self.mode <= high:
            raise InputError(f"has its mode at {self.mode}; put it between low and high", ("mode",))
        peak = (self.mode - low) / (high - low)
        return _truncated(low, high, stats.triang, peak, low, high - low)


class BetaDistribution(_Distribution):
    """The density u^(alpha - 1) (1 - u)^(beta - 1), as u runs from 0 at `low` to 1 at `high`."""

    kind: Literal["beta"] = Field(description=_KIND, examples=["beta"])
    alpha: _Shape = Field(description="The larger, the likelier high values are.", examples=[2])
    beta: _Shape = Field(description="The larger, the likelier low values are.", examples=[5])

    def law(self, low: float, high: float) -> Law:
        return _truncated(low, high, BETA, self.alpha, self.beta, low, high - low)


class ExponentialDistribution(_Distribution):
    """A positive value with the density exp(-x / mean) / mean."""

    kind: Literal["exponential"] = Field(description=_KIND, examples=["exponential"])
    mean: _Scale = Field(description="The mean before truncation: 1 / rate.", examples=[0.5])

    def law(self, low: float, high: float) -> Law:
        return _truncated(low, high, stats.expon, 0, self.mean)


class GammaDistribution(_Distribution):
    """A positive value with a density in proportion to x^(shape - 1) exp(-x / scale)."""

    kind: Literal["gamma"] = Field(description=_KIND, examples=["gamma"])
    shape: _Shape = Field(description="With 1, the distribution is exponential.", examples=[2])
    scale: _Scale = Field(description="The mean before truncation over `shape`.", examples=[0.25])

    def law(self, low: float, high: float) -> Law:
        return _truncated(low, high, stats.gamma, self.shape, 0, self.scale)


class WeibullDistribution(_Distribution):
    """A positive value that exceeds x with the probability exp(-(x / scale)^shape)."""

    kind: Literal["weibull"] = Field(description=_KIND, examples=["weibull"])
    shape: _Shape = Field(description="With 1, the distribution is exponential.", examples=[1.5])
    scale: _Scale = Field(description="The 63% quantile before truncation.", examples=[0.5])

    def law(self, low: float, high: float) -> Law:
        return _truncated(low, high, stats.weibull_min, self.shape, 0, self.scale)


class DiscreteDistribution(_Distribution):
    """A probability for each level of a categorical factor, or each value of an integer."""

    kind: Literal["discrete"] = Field(description=_KIND, examples=["discrete"])
    probabilities: list[Annotated[float, Field(gt=0, le=1)]] = Field(
        min_length=2,
        max_length=1000,
        description="In the order of `levels`, or from `low` to `high`. They add up to 1.",
        examples=[[0.8, 0.2]],
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        # Leaves room for three times 0.33.
        if abs((total := fsum(self.probabilities)) - 1) > 0.0101:
            raise InputError(
                f"The probabilities add up to {total:.6g}; make that 1.", ("probabilities",)
            )
        return self

    def law(self, low: float, high: float) -> Law:
        if len(self.probabilities) != high - low:
            raise InputError(
                f"has {high - low:,.0f} values but {len(self.probabilities):,} probabilities; "
                "give one for each",
                ("probabilities",),
            )
        return Histogram(low, high, self.probabilities)


Distribution: TypeAlias = Annotated[
    UniformDistribution
    | NormalDistribution
    | LognormalDistribution
    | TriangularDistribution
    | BetaDistribution
    | ExponentialDistribution
    | GammaDistribution
    | WeibullDistribution
    | DiscreteDistribution,
    Field(discriminator="kind"),
]


def _truncated(low: float, high: float, family: stats.rv_continuous, *parameters: float) -> Law:
    law = Truncated(low, high, family, *parameters)
    if not law.mass >= _LEAST_MASS:
        raise InputError(
            "has a distribution with no probability between low and high; check its parameters, "
            "or move the bounds to where its values lie"
        )
    if law.mass < _LEAST_SHARE_OF_TAIL * law.tail:
        raise InputError(
            "has a distribution so much wider than its bounds that it cannot be computed between "
            "them; widen the bounds, or leave the distribution out"
        )
    return law
