"""The joint distribution of the factors, as a function of independent standard normal scores.

This is the Nataf transformation. The rarer a scenario, the farther its scores lie from the origin.
"""

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.designs.space_filling.hypercube import maximin_hypercube
from doeservice.engine.sampling.copula import Copula, scores_of
from doeservice.engine.sampling.marginals import Marginals
from doeservice.engine.study import Study
from doeservice.engine.study.distributions import LognormalDistribution
from doeservice.engine.study.factors import Factor
from doeservice.engine.study.space import Space

# The pilot reaches this many standard deviations farther out than a typical scenario lies.
_PILOT_REACH = 3.0
# The pilot is laid out larger, by up to this factor, since constraints remove some of it.
_MAX_OVERSAMPLING = 3
_CONSTRAINT_SAMPLES = 2**15
# Quantiles are tabulated at these scores, since some take microseconds and millions are needed.
_TABLE_SCORES = np.linspace(-8, 8, 4_097)


class UncertainInputs:
    """The k factors with their distributions and correlations, given the constraints."""

    def __init__(self, study: Study) -> None:
        self._study, self._marginals = study, Marginals(study.space)
        self._copula = Copula.of(study)
        self.count = len(study.space)
        # The space in which the response is modelled.
        self.space = Space([_on_natural_scale(factor) for factor in study.space.factors])
        self._quantiles = self._marginals.points(
            np.tile(scipy.special.ndtr(_TABLE_SCORES), (self.count, 1)).T
        )
        # The probability that the constraints hold, by which all others are divided.
        self.allowed_share = 1.0
        if study.constraints:
            scores = normal_scores(_CONSTRAINT_SAMPLES, self.count, generator(0, "constraints"))
            self.allowed_share = float(self.allows(self.points(scores)).mean())

    def points(self, scores: Floats) -> Floats:
        """The points (m, k) that have these scores (m, k)."""
        if self._copula:
            scores = scores_of(self._copula.correlate(scipy.special.ndtr(scores)))
        points = np.empty_like(scores)
        for column, table in enumerate(self._quantiles.T):
            if self.space.is_discrete[column]:
                points[:, column] = self._marginals[column].quantile(
                    scipy.special.ndtr(scores[:, column])
                )
            else:
                points[:, column] = _interpolated(table, scores[:, column])
        return points.clip(self.space.low, self.space.high)

    @property
    def correlation_root(self) -> Floats:
        """The matrix (k, k) that takes rows of independent scores to the factors' own scores."""
        identity = np.eye(self.count)
        return (
            scores_of(self._copula.correlate(scipy.special.ndtr(identity)))
            if self._copula
            else identity
        )

    def score_ranges(self, points: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest own scores (m, k) that give the values of points (m, k).

        They differ for a discrete factor, and at a bound.
        """
        low, high = np.empty_like(points), np.empty_like(points)
        for column, table in enumerate(self._quantiles.T):
            low[:, column] = _TABLE_SCORES[table[:-1].searchsorted(points[:, column])]
            high[:, column] = _TABLE_SCORES[table[1:].searchsorted(points[:, column], "right")]
        return low, high

    def allows(self, points: Floats) -> Booleans:
        """Whether points (m, k) keep to the constraints."""
        if not self._study.constraints:
            return np.ones(len(points), dtype=bool)
        return self._study.region.contains(points)

    def pilot(self, size: int, rng: np.random.Generator) -> Floats:
        """A maximin Latin hypercube, stretched into the tails; shape (at most size, k).

        It is even in the factors' values, since even scores would pile up at a factor's bounds.
        """
        reach = np.sqrt(3 * (1 + _PILOT_REACH**2 / self.count))
        tails = np.tile(scipy.special.ndtr([[-reach], [reach]]), self.count)
        low, high = self.space.to_coded(self._marginals.points(tails))
        count = round(size / max(self.allowed_share, 1 / _MAX_OVERSAMPLING))
        shares = (maximin_hypercube(count, self.count, rng) + 0.5) / count
        even = self.space.from_coded(low + (high - low) * shares)
        even = np.where(self.space.is_categorical, self.space.from_unit(shares), even)
        unit = [self._marginals[j].probability(column) for j, column in enumerate(even.T)]
        points = self.points(scores_of(np.column_stack(unit)))
        return np.asarray(points[self.allows(points)][:size])


def normal_scores(size: int, width: int, rng: np.random.Generator) -> Floats:
    """A scrambled Sobol' sample (size, width) of standard normal numbers; size is a power of 2."""
    # Sobol' points are multiples of 2⁻³⁰, and 0 has no score.
    return np.asarray(
        scipy.special.ndtri(scipy.stats.qmc.Sobol(width, seed=rng).random(size) + 2.0**-31)
    )


def _interpolated(table: Floats, scores: Floats) -> Floats:
    """`np.interp` in a table over `_TABLE_SCORES`, which needs no search as they are even."""
    first, last = _TABLE_SCORES[[0, -1]]
    positions = (scores.clip(first, last) - first) * ((len(table) - 1) / (last - first))
    rows = np.minimum(positions.astype(int), len(table) - 2)
    return np.asarray(table[rows] + (positions - rows) * np.diff(table)[rows])


def _on_natural_scale(factor: Factor) -> Factor:
    """A lognormal factor on a log scale, where its far tail does not dwarf its usual values."""
    is_lognormal = isinstance(factor.distribution, LognormalDistribution)
    if is_lognormal and factor.type == "continuous" and factor.bounds[0] > 0:
        return factor.model_copy(update={"scale": "log"})
    return factor
