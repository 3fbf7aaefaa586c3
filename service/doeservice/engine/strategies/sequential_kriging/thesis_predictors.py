"""The two predictors that the thesis refits again and again, for a few scenarios and factors."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from doeservice.engine.schema import Floats

# Of log θ, for inputs whose ranges have length 1.
_LOG_BOUNDS = (-3.0, 9.0)
_JITTER = 1e-10
# Observations may lie far outside the region; nothing is correlated at this distance.
_FAR_AWAY = 1e3


def linear_variogram_predictions(inputs: Floats, values: Floats, new_inputs: Floats) -> Floats:
    """Ordinary Kriging of values (n,) at inputs (n, k), at m new inputs; shape (m,).

    The variogram is c₀ + ch at every distance h, 0 too (chapter 4, eq. 8). The weights sum to 1,
    so both constants cancel and need no estimate.
    """
    inputs = np.clip(inputs, -_FAR_AWAY, _FAR_AWAY)
    system = np.ones((len(values) + 1, len(values) + 1))
    system[:-1, :-1], system[-1, -1] = cdist(inputs, inputs), 0
    solution = np.linalg.lstsq(system, np.append(values, 0))[0]
    return np.asarray(cdist(new_inputs, inputs) @ solution[:-1] + solution[-1])


class GaussianInterpolator:
    """Ordinary Kriging through exact values at inputs (n, k), with correlation exp(-Σ θⱼ hⱼ²)."""

    def __init__(self, inputs: Floats) -> None:
        self._inputs = np.clip(inputs, -_FAR_AWAY, _FAR_AWAY)
        self._squares = np.square(self._inputs[:, None] - self._inputs)

    def estimate(self, values: Floats, start: Floats | None = None) -> Floats:
        """The most likely log θ for values (n,), shape (k,)."""
        factor_count = self._inputs.shape[1]
        if start is None:
            starts = (np.full(factor_count, level) for level in np.linspace(*_LOG_BOUNDS, 13))
            start = min(starts, key=lambda each: self._deviance(each, values)[0])
        bounds = [_LOG_BOUNDS] * factor_count
        found = minimize(
            self._deviance, start, (values,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-4
        )
        return np.asarray(found.x)

    def predict(self, values: Floats, log_theta: Floats, new_inputs: Floats) -> Floats:
        """At new inputs (m, k); shape (m,)."""
        inverse = _invert(_correlations(self._squares, log_theta))[0]
        mean = inverse.sum(axis=0) @ values / inverse.sum()
        cross = _correlations(np.square(new_inputs[:, None] - self._inputs), log_theta)
        return np.asarray(mean + cross @ (inverse @ (values - mean)))

    def _deviance(self, log_theta: Floats, values: Floats) -> tuple[float, Floats]:
        """log σ² + log |R| / n at the best mean and variance, and its gradient (k,)."""
        correlations, size = _correlations(self._squares, log_theta), len(values)
        inverse, log_determinant = _invert(correlations)
        residuals = values - inverse.sum(axis=0) @ values / inverse.sum()
        solved = inverse @ residuals
        variance = max(residuals @ solved / size, 1e-30)
        by_exponent = (np.outer(solved, solved / variance) - inverse) * correlations
        gradient = np.tensordot(by_exponent, self._squares) * np.exp(log_theta)
        return float(np.log(variance) + log_determinant / size), gradient / size


def _correlations(squared_differences: Floats, log_theta: Floats) -> Floats:
    return np.asarray(np.exp(-np.minimum(squared_differences @ np.exp(log_theta), 100)))


def _invert(correlations: Floats) -> tuple[Floats, float]:
    """The inverse, and the logarithm of the determinant."""
    cholesky = np.linalg.cholesky(correlations + _JITTER * np.eye(len(correlations)))
    half = lapack.dtrtri(cholesky, lower=1)[0]
    return half.T @ half, float(2 * np.log(cholesky.diagonal()).sum())
