"""Continuous probability laws between two ends, and their arithmetic on arrays of any shape."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special, stats

from doeservice.engine.schema import Floats


class Law(ABC):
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


class Flat(Law):
    """Uniform."""

    def cdf(self, values: Floats) -> Floats:
        return (values - self.low) / (self.high - self.low)

    def quantile(self, probabilities: Floats) -> Floats:
        return self.low + probabilities * (self.high - self.low)

    def log_density(self, values: Floats) -> Floats:
        return np.zeros_like(values)


class LogFlat(Law):
    """Uniform in the logarithm."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)
        self._of_logarithm = Flat(np.log(low), np.log(high))

    def cdf(self, values: Floats) -> Floats:
        return self._of_logarithm.cdf(np.log(values))

    def quantile(self, probabilities: Floats) -> Floats:
        return np.exp(self._of_logarithm.quantile(probabilities))

    def log_density(self, values: Floats) -> Floats:
        return -np.log(values)


class Histogram(Law):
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


class Truncated(Law):
    """One of SciPy's distributions, given that the value lies between the ends.

    Probabilities are counted from the nearer tail, since 1 - 1e-20 is 1 in floating point.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, low: float, high: float, family: stats.rv_continuous, *parameters: float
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
        values[is_lower] = self._family.ppf(below[is_lower], *self._parameters)
        values[~is_lower] = self._family.isf(above[~is_lower], *self._parameters)
        return np.asarray(values.clip(self.low, self.high))

    @np.errstate(all="ignore")
    def log_density(self, values: Floats) -> Floats:
        return np.asarray(self._family.logpdf(values, *self._parameters))


class _Beta(type(stats.beta)):  # type: ignore[misc]
    """SciPy's own quantile goes astray far in the lower tail, as for shapes 0.5 and 2 at 1e-10."""

    def _ppf(self, probabilities: Floats, alpha: Floats, beta: Floats) -> Floats:
        return np.asarray(special.betaincinv(alpha, beta, probabilities))


BETA: stats.rv_continuous = _Beta(a=0.0, b=1.0, name="beta")
