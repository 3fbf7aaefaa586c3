"""Confidence intervals for one response at one scenario (Kleijnen 1997, §3.3 and appendix 1).

Each takes the chance `alpha` of missing, half on either side. An end that the data cannot give is
NaN or infinite.
"""

from collections.abc import Callable
from math import cbrt, ceil, floor, inf, nan, sqrt
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import bdtr, betaincinv, ndtri, stdtrit

from doeservice.engine.replication.estimators import moments, skewness
from doeservice.engine.replication.samples import Estimation
from doeservice.engine.responses import Response

IntervalKind: TypeAlias = Literal[
    "student", "johnson", "jackknife", "bootstrap", "wilson", "clopper_pearson", "order_statistics"
]
Ends: TypeAlias = tuple[float, float]


def fitting_kinds(response: Response) -> tuple[IntervalKind, ...]:
    """The intervals that suit a response's estimate, the default first."""
    if response.controls:
        return "jackknife", "student", "johnson"
    if response.estimate == "quantile":
        return "order_statistics", "bootstrap"
    # Renewal cycles and weighted outputs are nearly always very skewed.
    if response.estimate == "ratio" or response.weight is not None:
        return "johnson", "student", "jackknife", "bootstrap"
    if response.estimate == "proportion":
        return "wilson", "clopper_pearson", "student"
    return "student", "johnson", "jackknife", "bootstrap"


def interval(found: Estimation, kind: IntervalKind, alpha: float) -> Ends:
    """Any interval that has a formula, which is all but the bootstrap."""
    if len(found.values) < 2:
        return nan, nan
    return within_range(found.response, _FORMULAS[kind](found, alpha))


def within_range(response: Response, ends: Ends) -> Ends:
    if response.estimate != "proportion":
        return ends
    return min(max(ends[0], 0.0), 1.0), min(max(ends[1], 0.0), 1.0)


def _student(found: Estimation, alpha: float) -> Ends:
    """Eq. 8 and 11; for a ratio eq. 28-29, with Student's quantile for the normal one."""
    if found.regression is not None:
        return _around(*found.regression, alpha)
    mean, _, std_error, _ = moments(found.values)
    if found.ratio is not None:
        std_error = found.ratio.linearized_std_error
    return _around(mean, std_error, len(found.values) - 1, alpha)


def _jackknife(found: Estimation, alpha: float) -> Ends:
    """Student's interval on the pseudo-values (eq. 12-13), which for a mean are the runs."""
    mean, _, std_error, _ = moments(found.values)
    return _around(mean - found.bias, std_error, len(found.values) - 1, alpha)


def _johnson(found: Estimation, alpha: float) -> Ends:
    """Johnson's statistic (eq. 25-26) is t + a·t² + a/2, with a = skewness / 3√m.

    That is not monotone in t, so it may not give an interval. Hall's extra term a²t³/3, which is
    of a smaller order, mends that.
    """
    count = len(found.values)
    mean, _, std_error, _ = moments(found.values)
    a = skewness(found.values) / (3 * sqrt(count))

    def end(statistic: float) -> float:
        root = cbrt(1 + 3 * a * (statistic - a / 2))
        # This is (root - 1) / a, in a form that also holds at a = 0.
        t = 3 * (statistic - a / 2) / (root * root + root + 1)
        return mean - found.bias - t * std_error

    critical = _critical(count - 1, alpha)
    return end(critical), end(-critical)


def _wilson(found: Estimation, alpha: float) -> Ends:
    share, trials = _share_and_trials(found)
    spread = float(ndtri(alpha / 2)) ** 2 / trials
    half_width = sqrt(spread * share * (1 - share) + spread**2 / 4)
    low, high = ((share + spread / 2 + side * half_width) / (1 + spread) for side in (-1, 1))
    return 0.0 if share == 0 else low, 1.0 if share == 1 else high


def _clopper_pearson(found: Estimation, alpha: float) -> Ends:
    share, trials = _share_and_trials(found)
    hits, misses = share * trials, (1 - share) * trials
    low = float(betaincinv(hits, misses + 1, alpha / 2)) if hits else 0.0
    high = 1 - float(betaincinv(misses, hits + 1, alpha / 2)) if misses else 1.0
    return low, high


def _share_and_trials(found: Estimation) -> tuple[float, float]:
    """A proportion, and the number of independent runs that would be as precise."""
    count, (share, variance, _, _) = len(found.values), moments(found.values)
    if not found.source.has_pairs or share in (0, 1):
        return share, count
    # One imagined pair of the worst kind keeps a few pairs that all agree from passing for exact.
    worst = share * (1 - share)
    return share, count * worst / min(((count - 1) * variance + worst) / count, worst)


def _order_statistics(found: Estimation, alpha: float) -> Ends:
    """Eq. 31, with the binomial distribution itself for its normal approximation (eq. 32)."""
    ordered = np.sort(found.source.column(found.response.source))
    count, probability = len(ordered), found.response.probability or 0.5
    trials = count
    if found.source.has_pairs:
        # Pairs whose halves rise and fall together are worth fewer than their runs.
        of_pairs, of_runs = found.source.averaged(found.contributions), found.contributions
        if (actual := moments(of_pairs).variance_of_mean) > 0:
            worth = count * moments(of_runs).variance_of_mean / actual
            trials = round(min(max(worth, len(of_pairs)), count))
    below = np.arange(trials)
    low_rank = np.count_nonzero(bdtr(below, trials, probability) <= alpha / 2)
    rank_from_top = np.count_nonzero(bdtr(below, trials, 1 - probability) <= alpha / 2)
    low, high = floor(low_rank * count / trials), ceil(count - rank_from_top * count / trials)
    return float(ordered[low - 1]) if low else -inf, float(ordered[high]) if high < count else inf


def _around(centre: float, std_error: float, freedom: int, alpha: float) -> Ends:
    half_width = _critical(freedom, alpha) * std_error
    return centre - half_width, centre + half_width


def _critical(freedom: int, alpha: float) -> float:
    return abs(float(stdtrit(freedom, alpha / 2)))


_FORMULAS: dict[IntervalKind, Callable[[Estimation, float], Ends]] = {
    "student": _student,
    "johnson": _johnson,
    "jackknife": _jackknife,
    "wilson": _wilson,
    "clopper_pearson": _clopper_pearson,
    "order_statistics": _order_statistics,
}
