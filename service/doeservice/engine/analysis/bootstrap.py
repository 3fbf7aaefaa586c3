"""Bootstrap intervals for one response at one scenario. An antithetic pair is drawn as a whole."""

from collections.abc import Iterator
from math import ceil, floor, inf, nan, sqrt

import numpy as np

from doeservice.engine.analysis.intervals import Ends, within_range
from doeservice.engine.replication.estimators import moments
from doeservice.engine.replication.samples import Estimation, Ratio
from doeservice.engine.scaling import working_unit
from doeservice.engine.schema import Floats

_FEWEST_RESAMPLES, _MOST_RESAMPLES = 999, 9_999
# Resamples beyond each end, as far as the most allow.
_IN_A_TAIL = 25
_VALUES_AT_ONCE = 1_000_000


def bootstrap_interval(found: Estimation, alpha: float, rng: np.random.Generator) -> Ends:
    """The percentile interval for a quantile, and the bootstrap-t for all else."""
    if len(found.values) < 2:
        return nan, nan
    wanted = ceil(min(2 * _IN_A_TAIL / alpha, _MOST_RESAMPLES + 1)) - 1 if alpha else 0
    draws = _resamples(len(found.values), max(wanted, _FEWEST_RESAMPLES), rng)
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
