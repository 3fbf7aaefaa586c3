"""Logarithms of normal expectations, accurate far into the tails.

Late in a search the expectations themselves are 0 in floating point almost everywhere, and would
show no way uphill.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from doeservice.engine.schema import Floats

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# Past this many standard deviations, a series is more accurate than the difference it stands for.
_FAR_TAIL = 200.0
_SMALLEST_SHARE = 1e-300


def log_expected_improvement(gains: Floats, deviations: Floats) -> Floats:
    """log E max(G, 0) for normal G with these means and standard deviations; all (m,).

    It is log s + log(φ(z) + z Φ(z)) at z = gain / s. For z = -t below -1 the sum is written as
    φ(t) (1 - t M(t)), M being Mills' ratio, and 1 - t M(t) tends to 1/t² - 3/t⁴ + 15/t⁶.
    """
    z = gains / deviations
    near, t = np.maximum(z, -1), np.maximum(-z, 1)
    direct = np.log(np.exp(-(near**2) / 2 - _LOG_ROOT_TWO_PI) + near * ndtr(near))
    mills = np.sqrt(np.pi / 2) * erfcx(t / np.sqrt(2))
    inverse_square = 1 / t**2
    series = inverse_square * (1 - 3 * inverse_square + 15 * inverse_square**2)
    tail = np.log(np.where(t < _FAR_TAIL, 1 - t * mills, series)) - t**2 / 2 - _LOG_ROOT_TWO_PI
    return np.asarray(np.log(deviations) + np.where(z > -1, direct, tail))


def log_chance_between(low: Floats, high: Floats) -> Floats:
    """log P(low < Z < high) for standard normal Z; all (m,). One end may be infinite."""
    # In the upper tail both probabilities round to 1, so the interval is mirrored.
    is_upper = low > -high
    lesser = log_ndtr(np.where(is_upper, -high, low))
    greater = log_ndtr(np.where(is_upper, -low, high))
    return np.asarray(greater + np.log(np.maximum(-np.expm1(lesser - greater), _SMALLEST_SHARE)))


def log_noise_discount(variances: Floats, noise: Floats) -> Floats:
    """log(1 - τ / √(s² + τ²)), the factor of augmented expected improvement; all (m,).

    A result with noise variance τ² teaches little where the model's variance s² is far smaller.
    """
    totals = variances + noise
    return np.asarray(np.log(variances / totals) - np.log1p(np.sqrt(noise / totals)))
