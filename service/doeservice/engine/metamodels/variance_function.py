"""A smooth model of how the variance of a run changes over the region.

A scenario's own sample variance is a bad weight for its mean. With skewed noise, runs that happen
to be low also lie close together, so the low means get the large weights and the fit is biased.

Here the logarithm of the variance is a Gaussian process, as in Binois, Gramacy and Ludkovski
(2018). It is fitted to the sample variances by penalized quasi-likelihood (Schall 1991), which
assumes only that they are unbiased. No logarithm of the data is taken, so the noise may be
discrete, skewed or heavy-tailed. Each scenario then gets the variance that the others predict.
"""

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats

# Runs that all agree do not prove that there is no noise, as counts of a rare event show. Such a
# scenario is given this share of a typical variance.
_TIED_SHARE = 0.3

# The smooth part is spanned by Gaussian kernels at up to this many scenarios. Their length scale is
# this share of the diagonal of the data.
_MAX_CENTERS = 40
_LENGTH_SCALE = 0.25
# The prior guess, worth one observation, at the variance of each part of the log variance.
_PRIOR_VARIANCE = 0.3
# A sample variance with ν degrees of freedom has the relative variance φ / ν. The dispersion φ is 2
# for normal noise, and larger for heavier tails. The prior guess is worth a few scenarios.
_NORMAL_DISPERSION = 2.0
_DISPERSION_PRIOR_COUNT = 4
_MAX_STEPS = 30
_TOLERANCE = 0.02

# Leaving a scenario out changes its log variance by at most this much. Otherwise an outlier would
# lower the weights of all its neighbours and keep its own.
_MAX_DELETION_SHIFT = 0.5
# At this precision ν / φ, a sample variance is about as much evidence as luck.
_RELIABLE_PRECISION = 10.0
# A sample variance over exp(this / √ν) times the model's is no luck, and overrules the model.
_MAX_LOG_EXCESS = 10.0
# Log variances are shrunk by this share towards the average, since a weight that is too large does
# much more harm than one that is too small.
_SHRINKAGE = 0.15


def smoothed_variances(
    inputs: Floats, is_categorical: Booleans, variances: Floats, degrees_of_freedom: Floats
) -> Floats:
    """The variance of a run in each of n scenarios, nearly independent of the scenario's own runs.

    Parameters
    ----------
    inputs, is_categorical
        The points (n, k) on any linear scale, and which factors are categorical (k,).
    variances, degrees_of_freedom
        Unbiased estimates (n,) of the variances, and their degrees of freedom (n,). An estimate
        with none is ignored. At least one of the others must be above 0.

    Returns
    -------
    array of shape (n,)
        The variances, all above 0.
    """
    level = np.average(variances, weights=degrees_of_freedom)
    relative = without_ties(variances / level, degrees_of_freedom)
    regression = _LogLinearRegression(
        _feature_groups(inputs, is_categorical), relative, degrees_of_freedom
    )
    smooth = np.exp(regression.leave_one_out())
    smooth *= (smooth.mean() / smooth) ** _SHRINKAGE
    with np.errstate(divide="ignore"):
        lowest = relative * np.exp(-_MAX_LOG_EXCESS / np.sqrt(degrees_of_freedom))
    return np.asarray(level * np.maximum(smooth, lowest))


def without_ties(variances: Floats, weights: Floats) -> Floats:
    """The variances (n,) with each 0 replaced by a share of a typical one."""
    positive = variances[(variances > 0) & (weights > 0)]
    typical = min(np.median(positive), np.average(variances, weights=weights))
    return np.where(variances > 0, variances, _TIED_SHARE * typical)


class _LogLinearRegression:
    """A gamma regression with a log link. Each group of columns has its own ridge penalty."""

    def __init__(self, groups: list[Floats], variances: Floats, degrees_of_freedom: Floats) -> None:
        self._variances, self._degrees_of_freedom = variances, degrees_of_freedom
        groups = [np.ones((len(variances), 1)), *(group - group.mean(axis=0) for group in groups)]
        self._matrix = np.hstack(groups)
        self._groups = np.repeat(np.arange(len(groups)), [group.shape[1] for group in groups])
        self._penalties = np.where(self._groups > 0, 1.0, 0.0)
        self._coefficients = np.zeros(len(self._groups))
        self._dispersion = _NORMAL_DISPERSION
        for _ in range(_MAX_STEPS):
            change = self._newton_step()
            self._update_penalties_and_dispersion()
            if change < _TOLERANCE:
                break

    def leave_one_out(self) -> Floats:
        """The log variances (n,), each after one Newton step towards the fit without it."""
        precisions, ratios = self._precisions, self._ratios
        inverse = np.linalg.inv(self._curvature(precisions * ratios))
        influences = precisions * np.vecdot(self._matrix @ inverse, self._matrix)
        shifts = influences * (1 - ratios) / np.maximum(1 - influences * ratios, 1e-3)
        shifts = shifts.clip(-_MAX_DELETION_SHIFT, _MAX_DELETION_SHIFT)
        shifts /= 1 + precisions / _RELIABLE_PRECISION
        return np.asarray(self._matrix @ self._coefficients + shifts)

    @property
    def _precisions(self) -> Floats:
        return self._degrees_of_freedom / self._dispersion

    @property
    def _ratios(self) -> Floats:
        """The observed variances over the fitted ones."""
        return np.asarray(self._variances * np.exp(-self._matrix @ self._coefficients))

    def _curvature(self, weights: Floats) -> Floats:
        return np.asarray((self._matrix.T * weights) @ self._matrix + np.diag(self._penalties))

    def _newton_step(self) -> float:
        """Improve the coefficients, and return the largest change in a log variance."""
        precisions, ratios = self._precisions, self._ratios
        gradient = (precisions * (ratios - 1)) @ self._matrix - self._penalties * self._coefficients
        # The curvature vanishes where the fit is far too high, and the step would overshoot.
        step = np.linalg.solve(self._curvature(precisions * np.maximum(ratios, 0.5)), gradient)
        self._coefficients += step
        return float(np.abs(self._matrix @ step).max())

    def _update_penalties_and_dispersion(self) -> None:
        """Each is a sum of squares over its effective degrees of freedom."""
        inverse = np.linalg.inv(self._curvature(self._precisions))
        used = 1 - self._penalties * inverse.diagonal()
        squares = np.bincount(self._groups, np.square(self._coefficients))
        penalties = (np.bincount(self._groups, used) + 1) / (squares + _PRIOR_VARIANCE)
        self._penalties = np.where(self._groups > 0, penalties[self._groups], 0.0)

        pearson = self._degrees_of_freedom @ np.square(self._ratios - 1)
        left = max(np.minimum(self._degrees_of_freedom, 1).sum() - used.sum(), 0.0)
        prior = _DISPERSION_PRIOR_COUNT
        dispersion = (pearson + prior * _NORMAL_DISPERSION) / (left + prior)
        self._dispersion = max(dispersion, _NORMAL_DISPERSION)


def _feature_groups(inputs: Floats, is_categorical: Booleans) -> list[Floats]:
    """Columns for a linear part and for a smooth part, each of about unit variance in all."""
    spreads = np.ptp(inputs, axis=0)
    columns = [
        (values[:, None] == np.unique(values)) / np.sqrt(2)
        if categorical
        else (values[:, None] - values.mean()) / spread
        for values, categorical, spread in zip(inputs.T, is_categorical, spreads, strict=True)
        if spread > 0
    ]
    if not columns:
        return []
    coordinates = np.hstack(columns)
    stride = 1 + len(inputs) // _MAX_CENTERS
    squared = scipy.spatial.distance.cdist(coordinates, coordinates[::stride], "sqeuclidean")
    kernels = np.exp(-squared / (2 * len(columns) * _LENGTH_SCALE**2))
    # Nyström's approximation: these columns times independent coefficients are the process.
    eigenvalues, eigenvectors = np.linalg.eigh(kernels[::stride])
    kept = eigenvalues > 1e-3 * eigenvalues[-1]
    return [
        coordinates / np.sqrt(coordinates.var(axis=0).sum()),
        kernels @ (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])),
    ]
