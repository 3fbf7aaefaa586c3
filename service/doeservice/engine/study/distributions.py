"""The probability distributions of factors, each truncated to the factor's bounds.

The subclasses of `BoundedDistribution` do the arithmetic, on arrays of any shape. The members of
the union `Distribution` are the options that users send, and `on_interval` turns one into a
`BoundedDistribution`.
"""

from abc import ABC, abstractmethod
from math import exp, fsum
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import MAX_NUMBER, Floats, Number, Options

_Scale = Annotated[float, Field(ge=1 / MAX_NUMBER, le=MAX_NUMBER)]
_Shape = Annotated[float, Field(ge=0.01, le=1e6)]

_KIND = "The family of the distribution."
# With less probability between the bounds, small fractions of it would underflow.
_MIN_MASS = 1e-280
# That probability is a difference of two tail probabilities, and must keep enough of their digits.
_MIN_SHARE_OF_TAIL = 1e-8


class BoundedDistribution(ABC):
    """A distribution that has all its probability between `low` and `high`."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    @abstractmethod
    def cdf(self, values: Floats) -> Floats:
        """The probability below each value."""

    @abstractmethod
    def quantile(self, probabilities: Floats) -> Floats:
        """The inverse of `cdf`."""

    @abstractmethod
    def log_density(self, values: Floats) -> Floats:
        """The logarithm of the density, less a constant."""


class Uniform(BoundedDistribution):
    """The uniform distribution between the bounds."""

    def cdf(self, values: Floats) -> Floats:
        return (values - self.low) / (self.high - self.low)

    def quantile(self, probabilities: Floats) -> Floats:
        return self.low + probabilities * (self.high - self.low)

    def log_density(self, values: Floats) -> Floats:
        return np.zeros_like(values)


class LogUniform(BoundedDistribution):
    """Uniform in the logarithm."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)
        self._of_logarithm = Uniform(np.log(low), np.log(high))

    def cdf(self, values: Floats) -> Floats:
        return self._of_logarithm.cdf(np.log(values))

    def quantile(self, probabilities: Floats) -> Floats:
        return np.exp(self._of_logarithm.quantile(probabilities))

    def log_density(self, values: Floats) -> Floats:
        return -np.log(values)


class Histogram(BoundedDistribution):
    """Bins of equal width with given weights, all above 0."""

    def __init__(self, low: float, high: float, weights: list[float]) -> None:
        super().__init__(low, high)
        totals = np.cumsum([0.0, *weights])
        self._weights, self._below = np.array(weights), totals / totals[-1]
        self._edges = np.linspace(low, high, len(totals))

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(np.interp(values, self._edges, self._below))

    def quantile(self, probabilities: Floats) -> Floats:
        return np.interp(probabilities, self._below, self._edges)

    def log_density(self, values: Floats) -> Floats:
        return np.asarray(np.log(self._weights[np.searchsorted(self._edges[1:-1], values)]))


class Truncated(BoundedDistribution):
    """One of SciPy's distributions, conditional on the value lying between the bounds.

    Probabilities are counted from the nearer tail, since 1 - 1e-20 is 1 in floating point.
    `scipy.stats.truncate` loses that accuracy: in SciPy 1.17, its quantiles are not finite for a
    standard normal on [9, 10].
    """

    @np.errstate(all="ignore")
    def __init__(
        self, low: float, high: float, family: "scipy.stats.rv_continuous", *parameters: float
    ) -> None:
        super().__init__(low, high)
        self._family, self._parameters = family, parameters
        self._below = family.cdf(np.array([low, high]), *parameters)
        self._above = family.sf(np.array([low, high]), *parameters)
        self._is_upper = self._below[0] > self._above[1]
        # The untruncated probability between the ends, and that of the tail which includes it.
        self.mass = float(np.ptp(self._above if self._is_upper else self._below))
        self.tail = float(self._above[0] if self._is_upper else self._below[1])

    @np.errstate(all="ignore")
    def cdf(self, values: Floats) -> Floats:
        if self._is_upper:
            gained = self._above[0] - self._family.sf(values, *self._parameters)
        else:
            gained = self._family.cdf(values, *self._parameters) - self._below[0]
        return np.asarray(gained / self.mass)

    @np.errstate(all="ignore")
    def quantile(self, probabilities: Floats) -> Floats:
        below = self._below[0] + probabilities * self.mass
        above = self._above[1] + (1 - probabilities) * self.mass
        values, is_lower = np.empty_like(below), below <= above
        values[is_lower] = self._untruncated_quantile(below[is_lower])
        values[~is_lower] = self._family.isf(above[~is_lower], *self._parameters)
        return np.asarray(values.clip(self.low, self.high))

    @np.errstate(all="ignore")
    def log_density(self, values: Floats) -> Floats:
        return np.asarray(self._family.logpdf(values, *self._parameters))

    def _untruncated_quantile(self, probabilities: Floats) -> Floats:
        return np.asarray(self._family.ppf(probabilities, *self._parameters))


class TruncatedBeta(Truncated):
    """A beta distribution that is stretched over the bounds."""

    def __init__(self, low: float, high: float, alpha: float, beta: float) -> None:
        super().__init__(low, high, scipy.stats.beta, alpha, beta, low, high - low)
        self._shapes = alpha, beta

    def _untruncated_quantile(self, probabilities: Floats) -> Floats:
        # In SciPy 1.17, stats.beta.ppf(1e-10, 0.5, 2) is too small by a factor of 18,000.
        standard = scipy.special.betaincinv(*self._shapes, probabilities)
        return np.asarray(standard * (self.high - self.low) + self.low)


class _Distribution(Options):
    @abstractmethod
    def on_interval(self, low: float, high: float) -> BoundedDistribution:
        """The distribution between these ends, or an `InputError` if it does not fit them."""


class UnboundedDistribution(_Distribution):
    """A family whose parameters do not refer to the bounds, so that it can do without them."""

    @abstractmethod
    def family(self) -> "tuple[scipy.stats.rv_continuous, tuple[float, ...]]":
        """SciPy's distribution, and its parameters."""

    def on_interval(self, low: float, high: float) -> BoundedDistribution:
        family, parameters = self.family()
        return _checked(Truncated(low, high, family, *parameters))


class UniformDistribution(_Distribution):
    """All values are equally likely, also on a log scale."""

    kind: Literal["uniform"] = Field(description=_KIND, examples=["uniform"])

    def on_interval(self, low: float, high: float) -> BoundedDistribution:
        return Uniform(low, high)


class NormalDistribution(UnboundedDistribution):
    """The bell curve."""

    kind: Literal["normal"] = Field(description=_KIND, examples=["normal"])
    mean: Number = Field(description="The mean before truncation.", examples=[0.5])
    std_dev: _Scale = Field(description="The standard deviation before truncation.", examples=[0.1])

    def family(self) -> "tuple[scipy.stats.rv_continuous, tuple[float, ...]]":
        return scipy.stats.norm, (self.mean, self.std_dev)


class LognormalDistribution(UnboundedDistribution):
    """A positive value whose natural logarithm is normal."""

    kind: Literal["lognormal"] = Field(description=_KIND, examples=["lognormal"])
    log_mean: float = Field(
        ge=-230, le=230, description="The mean of the logarithm: ln(median).", examples=[-0.7]
    )
    log_std_dev: _Scale = Field(
        description="The standard deviation of the logarithm.", examples=[0.25]
    )

    def family(self) -> "tuple[scipy.stats.rv_continuous, tuple[float, ...]]":
        return scipy.stats.lognorm, (self.log_std_dev, 0, exp(self.log_mean))


class TriangularDistribution(_Distribution):
    """A density that rises in a straight line from `low` to the mode, and falls to `high`."""

    kind: Literal["triangular"] = Field(description=_KIND, examples=["triangular"])
    mode: Number = Field(description="The most likely value.", examples=[0.5])

    def on_interval(self, low: float, high: float) -> BoundedDistribution:
        if not low <= self.mode <= high:
            raise InputError(f"has its mode at {self.mode}; put it between low and high", ("mode",))
        peak = (self.mode - low) / (high - low)
        return _checked(Truncated(low, high, scipy.stats.triang, peak, low, high - low))


class BetaDistribution(_Distribution):
    """The density u^(alpha - 1) (1 - u)^(beta - 1), as u runs from 0 at `low` to 1 at `high`."""

    kind: Literal["beta"] = Field(description=_KIND, examples=["beta"])
    alpha: _Shape = Field(description="The larger, the likelier high values are.", examples=[2])
    beta: _Shape = Field(description="The larger, the likelier low values are.", examples=[5])

    def on_interval(self, low: float, high: float) -> BoundedDistribution:
        return _checked(TruncatedBeta(low, high, self.alpha, self.beta))


class ExponentialDistribution(UnboundedDistribution):
    """A positive value with the density exp(-x / mean) / mean."""

    kind: Literal["exponential"] = Field(description=_KIND, examples=["exponential"])
    mean: _Scale = Field(description="The mean before truncation: 1 / rate.", examples=[0.5])

    def family(self) -> "tuple[scipy.stats.rv_continuous, tuple[float, ...]]":
        return scipy.stats.expon, (0, self.mean)


class GammaDistribution(UnboundedDistribution):
    """A positive value with a density in proportion to x^(shape - 1) exp(-x / scale)."""

    kind: Literal["gamma"] = Field(description=_KIND, examples=["gamma"])
    shape: _Shape = Field(description="With 1, the distribution is exponential.", examples=[2])
    scale: _Scale = Field(description="The mean before truncation over `shape`.", examples=[0.25])

    def family(self) -> "tuple[scipy.stats.rv_continuous, tuple[float, ...]]":
        return scipy.stats.gamma, (self.shape, 0, self.scale)


class WeibullDistribution(UnboundedDistribution):
    """A positive value that exceeds x with the probability exp(-(x / scale)^shape)."""

    kind: Literal["weibull"] = Field(description=_KIND, examples=["weibull"])
    shape: _Shape = Field(description="With 1, the distribution is exponential.", examples=[1.5])
    scale: _Scale = Field(description="The 63% quantile before truncation.", examples=[0.5])

    def family(self) -> "tuple[scipy.stats.rv_continuous, tuple[float, ...]]":
        return scipy.stats.weibull_min, (self.shape, 0, self.scale)


class DiscreteDistribution(_Distribution):
    """A probability for each level of a categorical factor, or each value of a discrete one."""

    kind: Literal["discrete"] = Field(description=_KIND, examples=["discrete"])
    probabilities: list[Annotated[float, Field(gt=0, le=1)]] = Field(
        min_length=2,
        max_length=1000,
        description="In the order of `levels` or `values`, or from low to high. They sum to 1.",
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

    def on_interval(self, low: float, high: float) -> BoundedDistribution:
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


def _checked(distribution: Truncated) -> Truncated:
    """The distribution, or an `InputError` if it cannot be computed between its bounds."""
    if not distribution.mass >= _MIN_MASS:
        raise InputError(
            "has a distribution with no probability between low and high; check its parameters, "
            "or move the bounds to where its values lie"
        )
    if distribution.mass < _MIN_SHARE_OF_TAIL * distribution.tail:
        raise InputError(
            "has a distribution so much wider than its bounds that it cannot be computed between "
            "them; widen the bounds, or leave the distribution out"
        )
    return distribution
