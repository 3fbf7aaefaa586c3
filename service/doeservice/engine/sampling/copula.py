"""The Gaussian copula, which makes factors vary together and leaves each one's distribution alone.

Each correlated factor has a *score*: the standard normal value with the same probability below it.
The scores are jointly normal, with the correlations that give the factors their rank correlations.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.sampling.marginals import Marginal, Marginals
from doeservice.engine.study import Study
from doeservice.engine.study.correlations import conflicting, rank_matrix

# Equally likely probabilities, over which expectations are taken.
_GRID = (np.arange(2_048) + 0.5) / 2_048
# Ties that take less than this share of the variance of the ranks are ignored.
_NEGLIGIBLE_TIES = 1e-3
# The conversion can move a possible matrix just outside the possible ones, by less than this.
_MAX_ADJUSTMENT = 0.02
_MIN_VARIANCE = 1e-10
_MIN_PROBABILITY = 1e-15
# A bound has an infinite score, so a value there counts as this far inside.
_INSIDE_BOUND = 1e-3


@dataclass(frozen=True)
class Copula:
    """The joint normal distribution of the scores of c correlated factors.

    Attributes
    ----------
    columns : (c,)
        The factors.
    covariance : (c, c)
        That of the scores.
    means : (m, c)
        Equally likely means of the scores. There are several if a discrete factor is held, since
        its value tells only the interval in which its score lies.
    """

    columns: Integers
    covariance: Floats
    means: Floats

    @classmethod
    def of(cls, study: Study) -> Self | None:
        """None if the factors are independent, and an `InputError` if no copula fits."""
        columns, ranks = rank_matrix(study.space, study.correlations)
        if not len(columns):
            return None
        names, marginals = [study.space.names[each] for each in columns], Marginals(study.space)
        ties = [_ties(marginals[column]) for column in columns.tolist()]
        normal = np.eye(len(columns))
        for first, second in np.argwhere(np.triu(ranks, 1)).tolist():
            try:
                value = _normal_correlation(ranks[first, second], ties[first], ties[second])
            except InputError as error:
                pair = f"{names[first]!r} and {names[second]!r}"
                raise InputError(f"Factors {pair} {error}", ("correlations",)) from None
            normal[first, second] = normal[second, first] = value
        if conflict := conflicting(normal, _is_nearly_possible):
            raise InputError(
                f"No Gaussian copula gives {listing(names[each] for each in conflict)} these rank "
                "correlations together, since they are too near the limit of what is possible. "
                "Weaken them.",
                ("correlations",),
            )
        return cls(columns, possible_correlations(normal), np.zeros((1, len(columns))))

    @cached_property
    def _root(self) -> Floats:
        return matrix_power(self.covariance, 0.5)

    def correlate(self, unit: Floats) -> Floats:
        """Unit coordinates (n, k) that follow the copula, for independent uniform ones."""
        scores = scores_of(unit[:, self.columns]) @ self._root
        correlated = unit.copy()
        correlated[:, self.columns] = scipy.special.ndtr(
            scores + np.resize(self.means, scores.shape)
        )
        return correlated

    def given(self, marginals: Marginals, held: Floats, free: Booleans) -> Self | None:
        """The copula of the `free` factors (k,), numbered among themselves, given `held` values.

        `held` (k,) is NaN for a factor whose value is not known.
        """
        if not (is_kept := free[self.columns]).any():
            return None
        means, covariance = self.means, self.covariance
        known = np.flatnonzero(~np.isnan(held[self.columns]))
        is_discrete = marginals.space.is_discrete[self.columns[known]]
        for position in known[np.argsort(is_discrete, kind="stable")].tolist():
            if (variance := covariance[position, position]) < _MIN_VARIANCE:
                continue
            column = int(self.columns[position])
            ends = _score_interval(marginals[column], held[column])
            means, scores = _scores_within(ends, means, position, np.sqrt(variance))
            slopes = covariance[position] / variance
            means = means + np.outer(scores - means[:, position], slopes)
            covariance = covariance - np.outer(slopes, covariance[position])
        columns = np.flatnonzero(free).searchsorted(self.columns[is_kept])
        return type(self)(columns, covariance[np.ix_(is_kept, is_kept)], means[:, is_kept])


def scores_of(probabilities: Floats) -> Floats:
    return np.asarray(
        scipy.special.ndtri(probabilities.clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY))
    )


def matrix_power(matrix: Floats, power: float) -> Floats:
    """The power of a symmetric matrix, in the directions in which it is positive."""
    values, vectors = np.linalg.eigh(matrix)
    vectors, values = vectors[:, values > _MIN_VARIANCE], values[values > _MIN_VARIANCE]
    return np.asarray((vectors * values**power) @ vectors.T)


def possible_correlations(matrix: Floats) -> Floats:
    """A correlation matrix near this symmetric one, without its negative eigenvalues."""
    positive = matrix_power(matrix, 1)
    sizes = np.sqrt(positive.diagonal())
    return np.asarray(positive / np.outer(sizes, sizes))


def _is_nearly_possible(matrix: Floats) -> bool:
    return bool(np.abs(possible_correlations(matrix) - matrix).max() <= _MAX_ADJUSTMENT)


def _ties(marginal: Marginal) -> tuple[int, ...]:
    """How many points of the grid each value of a factor takes; empty if ties do not matter."""
    if not marginal.is_discrete:
        return ()
    counts = np.unique(marginal.quantile(_GRID), return_counts=True)[1]
    return tuple(counts.tolist()) if ((counts / len(_GRID)) ** 3).sum() > _NEGLIGIBLE_TIES else ()


@lru_cache(maxsize=4_096)
def _normal_correlation(wanted: float, first: tuple[int, ...], second: tuple[int, ...]) -> float:
    """The correlation of the scores that gives a rank correlation, for factors with these ties.

    Without ties it is 2 sin(πρ/6) (Kruskal 1958). Ties weaken a correlation, so then the equation
    is solved numerically, as by Cario and Nelson (1997).
    """
    if not first and not second:
        return float(2 * np.sin(np.pi * wanted / 6))
    tied, other = sorted((first, second), key=lambda ties: len(ties) or len(_GRID))
    end = float(np.sign(wanted))
    strongest = _rank_correlation(end, tied, other) if len(tied) > 1 else 0.0
    if abs(wanted) > abs(strongest) + _MAX_ADJUSTMENT / 2:
        raise InputError(
            f"cannot have a rank correlation beyond {strongest:.2f}, because a factor with few "
            "values has tied ranks. Weaken the correlation, or give that factor more values."
        )
    if abs(wanted) >= abs(strongest):
        return end
    return float(
        scipy.optimize.brentq(
            lambda r: _rank_correlation(r, tied, other) - wanted, -1, 1, xtol=1e-6
        )
    )


def _rank_correlation(normal: float, tied: tuple[int, ...], other: tuple[int, ...]) -> float:
    """Spearman's coefficient, with mean ranks for ties, if the scores have this correlation."""
    ranks, other_ranks = _mean_ranks(tied), _mean_ranks(other)
    steps = np.cumsum(tied)[:-1]
    # The chance that the tied factor is above each of its steps, given the other's score.
    gaps = normal * scipy.special.ndtri(_GRID)[:, None] - scipy.special.ndtri(steps / len(_GRID))
    expected = (
        scipy.special.ndtr(gaps / np.sqrt(max(1 - normal**2, _MIN_VARIANCE)))
        @ np.diff(ranks)[steps - 1]
    )
    return float(np.mean(expected * (other_ranks - 0.5)) / (ranks.std() * other_ranks.std()))


def _mean_ranks(ties: tuple[int, ...]) -> Floats:
    """The rank at each point of the grid, between 0 and 1."""
    counts = np.array(ties)
    return np.repeat(counts.cumsum() - counts / 2, counts) / len(_GRID) if ties else _GRID


def _score_interval(marginal: Marginal, value: float) -> Floats:
    """The least and the greatest score (2,) that give a factor this value."""
    low, high = marginal.low, marginal.high
    if marginal.is_discrete:
        level = marginal.grid.nearest(np.clip([value], low, high))
        return scores_of(np.concatenate(marginal.probability_interval(level)))
    inside = _INSIDE_BOUND * (high - low)
    if value <= low:
        probability = marginal.probability(np.array([low + inside])).clip(max=_INSIDE_BOUND)
    elif value >= high:
        probability = marginal.probability(np.array([high - inside])).clip(min=1 - _INSIDE_BOUND)
    else:
        probability = marginal.probability(np.array([value]))
    return scores_of(probability.repeat(2))


def _scores_within(
    ends: Floats, means: Floats, position: int, std_dev: float
) -> tuple[Floats, Floats]:
    """Means (m, c), resampled by how likely they make the interval, and a score (m,) in it."""
    if ends[0] >= ends[1]:
        return means, np.full(len(means), ends[0])
    lower, upper = (ends[:, None] - means[:, position]) / std_dev
    chances = np.maximum(
        scipy.special.ndtr(upper) - scipy.special.ndtr(lower), np.finfo(float).tiny
    )
    rows = (chances.cumsum() / chances.sum()).searchsorted(_GRID)
    shares = generator(position, "held scores").permutation(_GRID)
    within = scipy.stats.truncnorm.ppf(shares, lower[rows], upper[rows])
    order = generator(position, "order of held scores").permutation(len(rows))
    return means[rows][order], (means[rows, position] + std_dev * within)[order]
