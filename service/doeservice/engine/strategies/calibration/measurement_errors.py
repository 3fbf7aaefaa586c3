"""The size and the correlation of the measurement errors, as the residuals of the best fit show.

Least squares stays the criterion, whatever the errors are like. They enter through the covariance
of the estimates, as in the sandwich formula (White 1982). The errors of a group may be independent,
or in part correlated along the index as an Ornstein-Uhlenbeck process, and they may grow with the
values. Each such model is weighed by its restricted likelihood, so that doubt between them widens
the intervals too. What the simulator misses of reality counts as correlated error.
"""

from itertools import product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.strategies.calibration.residuals import ErrorGroup, Residuals

# The alternatives: the share of the variance that is correlated, the number of correlation lengths
# between the spacing of the index and its span, and the share that grows with the values.
_CORRELATED_SHARES = (0.1, 0.4, 0.8, 1.0)
_LENGTH_COUNT = 7
_PROPORTIONAL_SHARES = (0.5, 0.9, 0.99)
# The prior probability of errors that are independent, and of errors that are equally large.
_PLAIN_PROBABILITY = 0.7
# Residuals this much smaller than their scale are too small to show what the errors are like.
_NEGLIGIBLE_RESIDUAL = 0.25
# A stated standard error is overruled if residuals as large as those found are this unlikely.
_OVERRULING_LEVEL = 0.01
_DRAWS = 400
_Z = NormalDist().inv_cdf(0.975)


class ErrorModel(NamedTuple):
    """The covariance of a group's errors, but for a factor."""

    correlated_share: float = 0.0
    length: float = 1.0
    proportional_share: float = 0.0


class GroupErrors(NamedTuple):
    """What the residuals show of one group's errors."""

    group: ErrorGroup
    # (d, p, p) equally likely covariances of its errors along the p directions that were given.
    covariances: Floats
    likeliest: ErrorModel
    probability_correlated: float
    degrees_of_freedom: float


def errors_of(
    residuals: Residuals,
    group: ErrorGroup,
    at_optimum: Floats,
    fitted: Floats,
    directions: Floats,
    rng: np.random.Generator,
) -> GroupErrors:
    """Weigh the models of a group's errors.

    Parameters
    ----------
    residuals, group
        The measurements, and which of the m are meant.
    at_optimum : (m,)
        The residuals of the best fit.
    fitted : (f, m)
        Orthonormal directions in which the fit has removed the residuals.
    directions : (p, m)
        Orthonormal directions, along which the covariance is wanted.
    rng
        The random stream.
    """
    columns = group.columns
    own, absorbed = at_optimum[columns], _absorbed(fitted[:, columns])
    degrees_of_freedom = len(columns) - len(absorbed)
    is_informative = degrees_of_freedom > 0 and np.square(own).mean() > _NEGLIGIBLE_RESIDUAL**2
    places = residuals.measurements.places[columns]
    levels = own + residuals.measurements.values[columns] / residuals.scales[columns]
    models, log_priors = _models(group, places) if is_informative else ([ErrorModel()], [0.0])
    matrices = [_Covariance(model, places, levels) for model in models]

    weights, variances = np.ones(1), np.ones(_DRAWS)
    chosen = np.zeros(_DRAWS, dtype=np.int64)
    if is_informative:
        log_determinants, squares = np.transpose([m.restricted(own, absorbed) for m in matrices])
        weights = scipy.special.softmax(
            log_priors - (log_determinants + degrees_of_freedom * np.log(squares)) / 2
        )
        levels_of_draws = (np.arange(_DRAWS) + 0.5) / _DRAWS
        chosen = weights.cumsum().searchsorted(levels_of_draws).clip(max=len(models) - 1)
        variances = squares[chosen] / scipy.special.chdtri(
            degrees_of_freedom, rng.permutation(levels_of_draws)
        )
        if group.source != "residuals":
            is_overruled = (
                scipy.special.chdtrc(degrees_of_freedom, squares[chosen]) < _OVERRULING_LEVEL
            )
            variances = np.where(is_overruled, variances, 1.0)
    # Targets may contradict each other, although each could be matched alone.
    if scipy.special.chdtrc(len(columns), own @ own) < _OVERRULING_LEVEL:
        variances *= max(np.square(own).mean() / np.median(variances), 1)

    used, rows = np.unique(chosen, return_inverse=True)
    along = np.array([matrices[each].along(directions[:, columns]) for each in used])
    return GroupErrors(
        group=group,
        covariances=rng.permutation(along[rows] * variances[:, None, None]),
        likeliest=models[weights.argmax()],
        probability_correlated=float(weights @ [each.correlated_share > 0 for each in models]),
        degrees_of_freedom=max(len(columns) - float(np.square(fitted[:, columns]).sum()), 0.0),
    )


def normal_equivalent(covariances: Floats) -> Floats:
    """A covariance (p, p) with the 95% intervals of an even mixture of normals (d, p, p)."""
    _, axes = np.linalg.eigh(np.median(covariances, axis=0))
    deviations = np.sqrt(np.einsum("ia,dij,ja->ad", axes, covariances, axes).clip(min=1e-300))

    def half_width(sizes: Floats) -> float:
        ends = 0.99 * _Z * sizes.min(), 1.01 * _Z * sizes.max()
        return float(
            scipy.optimize.brentq(lambda end: scipy.special.ndtr(end / sizes).mean() - 0.975, *ends)
        )

    return np.asarray((axes * [(half_width(each) / _Z) ** 2 for each in deviations]) @ axes.T)


def _absorbed(fitted: Floats) -> Floats:
    """Orthonormal directions (a, c) in a group's c residuals that it mostly decides by itself."""
    if not len(fitted):
        return fitted
    _, sizes, axes = np.linalg.svd(fitted, full_matrices=False)
    return np.asarray(axes[np.square(sizes) > 0.3])


def _models(group: ErrorGroup, places: Floats) -> tuple[list[ErrorModel], list[float]]:
    """The alternatives for a group, and the logarithms of their prior probabilities."""
    correlations = []
    if group.is_series:
        lengths = np.geomspace(np.median(np.diff(places)), np.ptp(places) / 2, _LENGTH_COUNT)
        correlations = list(product(_CORRELATED_SHARES, lengths.tolist()))
    growths = _PROPORTIONAL_SHARES if group.source == "residuals" else ()

    def log_priors(count: int) -> list[float]:
        other = (1 - _PLAIN_PROBABILITY) / max(count, 1)
        return [float(each) for each in np.log([_PLAIN_PROBABILITY] + [other] * count)]

    pairs = product([(0.0, 1.0), *correlations], [0.0, *growths])
    models = [ErrorModel(share, length, growth) for (share, length), growth in pairs]
    priors = product(log_priors(len(correlations)), log_priors(len(growths)))
    return models, [first + second for first, second in priors]


class _Covariance:
    """S (aK + (1 - a) I) S for c errors, with S diagonal. K has a tridiagonal inverse T.

    Every operation therefore takes time in proportion to c.
    """

    def __init__(self, model: ErrorModel, places: Floats, levels: Floats) -> None:
        self._share = model.correlated_share
        relative = np.square(levels) / (np.square(levels).mean() or 1.0)
        self._sizes = np.sqrt(1 + model.proportional_share * (relative - 1))
        if self._share:
            correlations = np.exp(-np.maximum(np.diff(places) / model.length, 1e-8))
            gains = np.square(correlations) / (1 - np.square(correlations))
            self._diagonal = 1 + np.append(gains, 0) + np.append(0, gains)
            self._beside = -correlations * (1 + gains)
            self._log_determinant = -float(np.log1p(gains).sum())

    def restricted(self, residuals: Floats, absorbed: Floats) -> tuple[float, float]:
        """The log determinants of the restricted likelihood, and its generalized sum of squares."""
        columns = (np.vstack([absorbed, residuals]) / self._sizes).T
        solved, log_determinant = columns, 2 * np.log(self._sizes).sum()
        if share := self._share:
            # The inverse of aK + bI is (aI + bT)⁻¹ T.
            product = self._diagonal[:, None] * columns
            product[1:] += self._beside[:, None] * columns[:-1]
            product[:-1] += self._beside[:, None] * columns[1:]
            diagonal, beside = share + (1 - share) * self._diagonal, (1 - share) * self._beside
            pivots, _, solved, _ = scipy.linalg.lapack.dptsv(diagonal, beside, product)
            log_determinant += self._log_determinant + np.log(pivots).sum()
        gram = columns.T @ solved
        explained = gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        squares = max(gram[-1, -1] - explained, 1e-12 * gram[-1, -1])
        return float(log_determinant + np.linalg.slogdet(gram[:-1, :-1])[1]), float(squares)

    def along(self, directions: Floats) -> Floats:
        """The covariance (p, p) of the errors' products with the directions (p, c)."""
        scaled = directions * self._sizes
        covariance = (1 - self._share) * scaled @ scaled.T
        if self._share:
            covariance += (
                self._share
                * scaled
                @ scipy.linalg.lapack.dptsv(self._diagonal, self._beside, scaled.T)[2]
            )
        return np.asarray(covariance)
