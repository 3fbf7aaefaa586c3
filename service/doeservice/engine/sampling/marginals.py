"""From unit coordinates to points under the factors' distributions, and back."""

from functools import cached_property

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.study.distributions import BoundedDistribution, LogUniform, Uniform
from doeservice.engine.study.factors import Factor
from doeservice.engine.study.space import Space

_USUAL_TAIL = 0.001


class Marginal:
    """One factor's distribution. A discrete factor rounds a continuous value to its grid."""

    def __init__(self, factor: Factor, distribution: BoundedDistribution | None) -> None:
        self.low, self.high = factor.bounds
        self.is_discrete = factor.type != "continuous"
        self._margin = 0.5 * self.is_discrete
        self.grid = factor.grid
        self._is_ordered = factor.type == "ordered"
        self._weighs_positions = (
            factor.weighs_positions if distribution else factor.has_equal_shares
        )
        self._distribution = distribution or self._default(factor)
        self.is_uniform = isinstance(self._distribution, Uniform)

    def _default(self, factor: Factor) -> BoundedDistribution:
        if factor.has_equal_shares:
            return Uniform(self.grid.first - 0.5, self.grid.last + 0.5)
        ends = self.grid.outer_edges() if self.is_discrete else factor.bounds
        return LogUniform(*ends) if factor.scale == "log" else Uniform(*ends)

    def _edges(self, values: Floats) -> tuple[Floats, Floats]:
        """What rounds to each value, in the distribution's own terms."""
        if not self.is_discrete:
            return values, values
        if not self._weighs_positions:
            return self.grid.edges(values)
        positions = self.grid.position(values)
        return positions - 0.5, positions + 0.5

    @cached_property
    def spread(self) -> float:
        """The width of the central 80% interval, kept above 0 for a very narrow distribution."""
        if self._is_ordered:
            mean_gap = (self.high - self.low) / (self.grid.count - 1)
            return max(float(np.ptp(self.quantile(np.array([0.1, 0.9])))), mean_gap)
        width = float(np.ptp(self._distribution.quantile(np.array([0.1, 0.9]))))
        return max(width, self._margin, 1e-12 * (self.high - self.low))

    def quantile(self, probabilities: Floats) -> Floats:
        values = self._distribution.quantile(probabilities)
        if self._is_ordered and not self._weighs_positions:
            values = self.grid.nearest(values)
        elif self.is_discrete:
            values = self.grid.at(np.floor(values + 0.5))
        return values.clip(self.low, self.high)

    def probability(self, values: Floats) -> Floats:
        """The inverse of `quantile`. A level gets the middle of its share of [0, 1]."""
        if not self.is_discrete:
            return self._distribution.cdf(values)
        below, through = self.probability_interval(values)
        return (below + through) / 2

    def probability_interval(self, values: Floats) -> tuple[Floats, Floats]:
        """The probability below each value, without and with that of the value itself."""
        lower, upper = self._edges(values)
        return self._distribution.cdf(lower), self._distribution.cdf(upper)

    def draw(self, lowest: Floats, highest: Floats, rng: np.random.Generator) -> Floats:
        """A value (n,) for each pair of limits, given that it lies between them."""
        start, end = self._distribution.cdf(
            np.stack([self._edges(lowest)[0], self._edges(highest)[1]])
        )
        probabilities = (start + (end - start) * rng.random(len(start))).clip(0, 1)
        return self.quantile(probabilities).clip(lowest, highest)

    @np.errstate(divide="ignore")
    def log_weight(self, values: Floats) -> Floats:
        """The logarithm of the density, or of a level's probability, less a constant."""
        if not self.is_discrete:
            return self._distribution.log_density(values)
        lower, upper = self._edges(values)
        return np.log(np.abs(self._distribution.cdf(upper) - self._distribution.cdf(lower)))


class Marginals:
    """The distributions of all the factors, each on its own.

    A factor without one is uniform on its scale, and so is every factor with `bounds_only`.
    """

    def __init__(self, space: Space, *, bounds_only: bool = False) -> None:
        self.space = space
        # Whether a factor is anything other than uniform on its scale, shape (k,).
        self.is_nonuniform = np.array(
            [not bounds_only and each.is_nonuniform for each in space.factors]
        )
        self._nonuniform = {
            column: Marginal(space.factors[column], space.factors[column].bounded_distribution())
            for column in np.flatnonzero(self.is_nonuniform).tolist()
        }

    def __getitem__(self, column: int) -> Marginal:
        return self._nonuniform.get(column) or Marginal(self.space.factors[column], None)

    def points(self, unit: Floats) -> Floats:
        """Points (..., k) for unit coordinates. Uniform coordinates give the distributions."""
        points = self.space.from_unit(unit)
        for column, marginal in self._nonuniform.items():
            values = marginal.quantile(unit[..., column].ravel())
            points[..., column] = values.reshape(unit.shape[:-1])
        return points

    def scaled(self, points: Floats) -> Floats:
        """Points (n, k) in the unit cube. An ordered, nonuniform factor is mapped by its CDF."""
        unit = (self.space.to_coded(points) + 1) / 2
        for column, marginal in self._nonuniform.items():
            if not self.space.is_categorical[column]:
                unit[:, column] = marginal.probability(points[:, column])
        return unit


def usual_values(space: Space) -> Floats:
    """A low, a middle and a high value (3, k) of each factor, to show it or to hold it at.

    They are the bounds and the centre, or a category's first level. Derived bounds lie too far out
    for that, so quantiles of the distribution take their place.
    """
    middle = np.where(space.is_categorical, space.low, space.center())
    values = np.stack([space.low, middle, space.high])
    for column, factor in enumerate(space.factors):
        if any(ends := factor.derived_ends):
            marginal = Marginal(factor, factor.bounded_distribution())
            quantiles = marginal.quantile(np.array([_USUAL_TAIL, 0.5, 1 - _USUAL_TAIL]))
            values[:, column] = np.where([ends[0], True, ends[1]], quantiles, values[:, column])
    return values
