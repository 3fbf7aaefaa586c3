"""Point estimators: moments, ratios, quantiles and control variates.

Each estimator that is not a plain mean is turned into pseudo-values. Their mean is the estimate,
and their variance over their number is its variance, so they can be treated like replications.
Except for `moments` and `skewness`, the inputs must be scaled so that squares do not overflow.
"""

from math import nan, sqrt
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats

# With fewer observations than controls plus this, a leave-one-out estimate has no finite variance.
SPARE_OBSERVATIONS = 4
_NEGLIGIBLE = 1e-9


class Moments(NamedTuple):
    """The moments of a sample. NaN means unknown, and infinity too large for a float."""

    mean: float
    variance: float  # of one observation
    std_error: float  # of the mean
    variance_of_mean: float


class ControlVariateFit(NamedTuple):
    """The control variate estimate by normal theory (Kleijnen 1997, eq. 15)."""

    estimate: float
    std_error: float
    degrees_of_freedom: int


def moments(values: Floats) -> Moments:
    """The moments of values (m,) of any finite size. Equal values have a variance of exactly 0."""
    count = len(values)
    if count < 2:
        return Moments(float(values[0]) if count else nan, nan, nan, nan)
    if (values == values[0]).all():
        return Moments(float(values[0]), 0.0, 0.0, 0.0)
    unit = working_unit(values)
    scaled = values / unit
    mean = float(scaled.sum()) / count
    deviations = scaled - mean
    variance = float(deviations @ deviations) / (count - 1)
    of_mean = variance / count
    return Moments(mean * unit, variance * unit * unit, sqrt(of_mean) * unit, of_mean * unit * unit)


def skewness(values: Floats) -> float:
    """The skewness of values (m,) by Kleijnen (1997), eq. 26; 0 if too few or all equal."""
    count, scaled = len(values), values / working_unit(values)
    mean, variance, _, _ = moments(scaled)
    if count < 3 or variance == 0:
        return 0.0
    cubes = float((((scaled - mean) / sqrt(variance)) ** 3).sum())
    return cubes * count / ((count - 1) * (count - 2))


def ratio_values(numerators: Floats, denominators: Floats) -> tuple[Floats, float]:
    """Jackknife pseudo-values (m,) around the ratio of the sums, and that ratio's bias.

    Kleijnen 1997, eq. 12 and 27. The denominators are 0 or more, and not all 0.
    """
    count, total = len(numerators), denominators.sum()
    ratio = numerators.sum() / total
    residuals = numerators - ratio * denominators
    if np.abs(residuals).max() <= 1e-14 * np.abs(numerators).max():
        return np.full(count, ratio), 0.0
    others = total - denominators
    if others.min() <= _NEGLIGIBLE * total:
        # One observation has all the denominator, so it cannot be left out. Linearize instead.
        return ratio + count * residuals / total, 0.0
    changes = (count - 1) * residuals / others
    return ratio + (changes - changes.mean()), -float(changes.mean())


def quantile_influences(values: Floats, probability: float) -> tuple[float, Floats]:
    """The sample quantile of r values, and each value's influence on it (r,), with mean 0.

    The jackknife fails for a sample quantile. Its variance is p(1 - p)/r over the squared density
    at the quantile, and the spacings of the nearby values estimate that density. The influence of a
    value is the weighted sum of the spacings below it.
    """
    count, order = len(values), np.argsort(values)
    estimate, influences = float(np.quantile(values, probability)), np.zeros(count)
    if count < 2:
        return estimate, influences
    # On a uniform scale, the value of this rank has a beta distribution.
    rank = 1 + probability * (count - 1)
    weights = np.diff(scipy.special.betainc(rank, count + 1 - rank, np.linspace(0, 1, count)))
    influences[order[1:]] = np.cumsum(weights * np.diff(values[order]))
    if (gap := float(influences.max())) == 0:
        return estimate, influences
    # Gaps are about exponential, so the square of their average is too large by 1 + Σ weights².
    std_error = gap * sqrt(rank * (count + 1 - rank) / (count + 2) / (1 + weights @ weights))
    influences /= gap
    influences -= influences.mean()
    return estimate, influences * (std_error * sqrt(count / influences.var(ddof=1)))


def controlled_values(values: Floats, controls: Floats) -> tuple[Floats, ControlVariateFit] | None:
    """Jackknife pseudo-values (m,) of the control variate estimate (Kleijnen 1997, eq. 44-45).

    `controls` (m, q) have their known means subtracted, so the estimate is the intercept of
    a regression, and leaving an observation out needs no refit. None if the data are too few, or
    the controls do not vary or do so in one observation alone.
    """
    count = len(values)
    if count < controls.shape[1] + SPARE_OBSERVATIONS:
        return None
    sizes = np.abs(controls).max(axis=0)
    controls = controls / np.where(sizes > 0, sizes, 1)
    centre = controls.mean(axis=0)
    left, singular_values, right = np.linalg.svd(controls - centre, full_matrices=False)
    kept = singular_values > _NEGLIGIBLE * sqrt(count)
    basis = left[:, kept]
    leverages = 1 / count + (basis**2).sum(axis=1)
    if not kept.any() or leverages.max() > 1 - _NEGLIGIBLE:
        return None

    # The intercept is this weighted sum of the values.
    weights = 1 / count - basis @ (right[kept] @ centre / singular_values[kept])
    mean = moments(values).mean
    deviations = values - mean
    residuals = deviations - basis @ (basis.T @ deviations)
    estimate = mean + float(weights @ deviations)
    degrees_of_freedom = count - 1 - basis.shape[1]
    std_error = sqrt((residuals @ residuals) / degrees_of_freedom * (weights @ weights))
    pseudo_values = estimate + (count - 1) * weights * residuals / (1 - leverages)
    return pseudo_values, ControlVariateFit(estimate, std_error, degrees_of_freedom)
