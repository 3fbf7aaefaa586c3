"""Estimates that are no plain mean, each turned into values that behave like one.

The mean of the values is the estimate, and their variance over their number is its variance. So
whatever works on replications works on these. Inputs are of a size at which squares are safe.
"""

from math import nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats

# With fewer observations than controls plus this, a leave-one-out estimate has no finite variance.
SPARE_OBSERVATIONS = 4
_NEGLIGIBLE = 1e-9


class Moments(NamedTuple):
    """Of a sample. What cannot be known is NaN, and what a float cannot hold is infinite."""

    mean: float
    variance: float  # of one observation
    std_error: float  # of the mean
    variance_of_mean: float


def moments(values: Floats) -> Moments:
    """For values (m,) of any finite size. Equal ones have a variance of exactly 0."""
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
    """Of values (m,), by Kleijnen 1997, eq. 26; 0 if they are too few or all equal."""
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
    """The sample quantile of r values, and each value's pull on it (r,), with mean 0.

    The jackknife fails for a sample quantile. Its variance is p(1 - p)/r over the squared density
    there, and the gaps between the values near it tell that density. A value pulls by the weighted
    gaps below it.
    """
    count, order = len(values), np.argsort(values)
    estimate, pulls = float(np.quantile(values, probability)), np.zeros(count)
    if count < 2:
        return estimate, pulls
    # On a uniform scale, the value of this rank has a beta distribution.
    rank = 1 + probability * (count - 1)
    weights = np.diff(betainc(rank, count + 1 - rank, np.linspace(0, 1, count)))
    pulls[order[1:]] = np.cumsum(weights * np.diff(values[order]))
    if (gap := float(pulls.max())) == 0:
        return estimate, pulls
    # Gaps are about exponential, so the square of their average is too large by 1 + Σ weights².
    std_error = gap * sqrt(rank * (count + 1 - rank) / (count + 2) / (1 + weights @ weights))
    pulls /= gap
    pulls -= pulls.mean()
    return estimate, pulls * (std_error * sqrt(count / pulls.var(ddof=1)))


class Regression(NamedTuple):
    """The control variate estimate by normal theory (Kleijnen 1997, eq. 15)."""

    estimate: float
    std_error: float
    degrees_of_freedom: int


def controlled_values(values: Floats, surprises: Floats) -> tuple[Floats, Regression] | None:
    """Jackknife pseudo-values (m,) of the control variate estimate (Kleijnen 1997, eq. 44-45).

    `surprises` (m, q) are the controls less their known means, so the estimate is the intercept of
    a regression, and leaving an observation out needs no refit. None if the data are too few, or
    the controls do not vary or do so in one observation alone.
    """
    count = len(values)
    if count < surprises.shape[1] + SPARE_OBSERVATIONS:
        return None
    sizes = np.abs(surprises).max(axis=0)
    surprises = surprises / np.where(sizes > 0, sizes, 1)
    centre = surprises.mean(axis=0)
    left, strengths, right = np.linalg.svd(surprises - centre, full_matrices=False)
    kept = strengths > _NEGLIGIBLE * sqrt(count)
    basis = left[:, kept]
    leverages = 1 / count + (basis**2).sum(axis=1)
    if not kept.any() or leverages.max() > 1 - _NEGLIGIBLE:
        return None

    # The intercept is this weighted sum of the values.
    weights = 1 / count - basis @ (right[kept] @ centre / strengths[kept])
    mean = moments(values).mean
    deviations = values - mean
    residuals = deviations - basis @ (basis.T @ deviations)
    estimate = mean + float(weights @ deviations)
    freedom = count - 1 - basis.shape[1]
    std_error = sqrt((residuals @ residuals) / freedom * (weights @ weights))
    pseudo_values = estimate + (count - 1) * weights * residuals / (1 - leverages)
    return pseudo_values, Regression(estimate, std_error, freedom)
