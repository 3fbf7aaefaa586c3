"""Confidence intervals for one response at one scenario (Kleijnen 1997, §3.3 and appendix 1).

Each takes the chance `alpha` of missing, half on either side. An end that the data cannot give is
NaN or infinite.

Bootstrap intervals for one response at one scenario. An antithetic pair is drawn as a whole.
"""

from collections.abc import Callable, Iterator
from math import cbrt, ceil, floor, inf, nan, sqrt
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import bdtr, betaincinv, ndtri, stdtrit

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats
from doeservice.engine.replication.estimators import moments, skewness
from doeservice.engine.replication.samples import Estimation, Ratio
from doeservice.engine.study.responses import Response

IntervalKind: TypeAlias = Literal[
    "student", "johnson", "jackknife", "bootstrap", "wilson", "clopper_pearson", "order_statistics"
]
Ends: TypeAlias = tuple[float, float]


def interval_kinds_for(response: Response) -> tuple[IntervalKind, ...]:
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


_MIN_RESAMPLES, _MAX_RESAMPLES = 999, 9_999
# Resamples beyond each end, as far as the most allow.
_IN_A_TAIL = 25
_VALUES_AT_ONCE = 1_000_000


def bootstrap_interval(found: Estimation, alpha: float, rng: np.random.Generator) -> Ends:
    """The percentile interval for a quantile, and the bootstrap-t for all else."""
    if len(found.values) < 2:
        return nan, nan
    wanted = ceil(min(2 * _IN_A_TAIL / alpha, _MAX_RESAMPLES + 1)) - 1 if alpha else 0
    draws = _resamples(len(found.values), max(wanted, _MIN_RESAMPLES), rng)
    if found.response.probability is not None:
        below, above = _around_quantiles(found, found.response.probability, draws)
        return _tails(below, alpha)[0], _tails(above, alpha)[1]

    mean, _, std_error, _ = moments(found.values)
    if std_error == 0:
        return mean, mean
    unit = working_unit(found.values)
    ratio = found.ratio or Ratio(found.values / unit, np.ones(len(found.values)), unit, bias=0.0)
    low, high = _tails(_t_statistics(ratio, draws), alpha)
    std_error = ratio.linearized_std_error
    return within_range(found.response, (mean - high * std_error, mean - low * std_error))


def _resamples(size: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """How often each observation is drawn, in blocks of shape (resamples, size)."""
    step = max(_VALUES_AT_ONCE // size, 1)
    for start in range(0, count, step):
        rows = min(step, count - start)
        cells = rng.integers(size, size=(rows, size)) + size * np.arange(rows)[:, None]
        yield np.bincount(cells.ravel(), minlength=rows * size).reshape(rows, size).astype(float)


def _t_statistics(ratio: Ratio, draws: Iterator[Floats]) -> Floats:
    """Each resample's error over its own standard error; infinite if it holds one value alone."""
    residuals, lengths = ratio.residuals, ratio.denominators
    residuals = residuals / working_unit(residuals)
    terms = np.column_stack([residuals, lengths, residuals**2, residuals * lengths, lengths**2])
    error, length, squares, products, length_squares = np.vstack(
        [counts @ terms / len(terms) for counts in draws]
    ).T
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        shift = error / length
        variance = squares - 2 * shift * products + shift**2 * length_squares
        spread = np.sqrt(np.where(variance > 1e-12 * squares, variance, 0.0))
        statistics = error * sqrt(len(terms) - 1) / spread
    return np.where(np.isnan(statistics), 0.0, statistics)


def _around_quantiles(
    found: Estimation, probability: float, draws: Iterator[Floats]
) -> tuple[Floats, Floats]:
    """The two outputs between which each resample's quantile lies, read off its counts.

    Each end of the interval takes the outer one. Otherwise it would be too short in a tail.
    """
    outputs = found.source.column(found.response.source)
    order = np.argsort(outputs)
    ordered, owners = outputs[order], found.source.owners[order]
    below, above = [], []
    for counts in draws:
        running = counts[:, owners].cumsum(axis=1)
        sizes = running[:, -1:]
        ranks = np.floor(probability * (sizes + 1))
        below.append(ordered[(running < np.maximum(ranks, 1)).sum(axis=1)])
        above.append(ordered[(running < np.minimum(ranks + 1, sizes)).sum(axis=1)])
    return np.concatenate(below), np.concatenate(above)


def _tails(statistics: Floats, alpha: float) -> Ends:
    rank = floor((len(statistics) + 1) * alpha / 2 + 1e-9)
    if rank < 1:
        return -inf, inf
    ordered = np.sort(statistics)
    return float(ordered[rank - 1]), float(ordered[-rank])
