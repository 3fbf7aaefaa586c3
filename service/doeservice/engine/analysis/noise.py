"""The noise in the scenarios' estimates, as their replications show it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from doeservice.engine.data import ResponseData
from doeservice.engine.scaling import EPSILON
from doeservice.engine.schema import LARGEST_NUMBER, Floats


@dataclass(frozen=True)
class Noise:
    """In multiples of a unit near the size of the outputs."""

    # Between the replications of each scenario.
    sum_of_squares: float = 0.0
    degrees_of_freedom: int = 0
    # The typical standard error of an estimate, without what common seeds add to all alike.
    size: float = 0.0
    # Box's factor on degrees of freedom: 1 for equal variances, 1/n if one outweighs the rest.
    evenness: float = 1.0
    # With common seeds, the share of the variance that they do not add to all alike.
    unshared_part: float | None = None

    @classmethod
    def of(cls, data: ResponseData, unit: float) -> Self:
        variances = _variances(data, unit)
        is_known = np.isfinite(variances) & (data.counts > 1)
        if not is_known.any():
            return cls()
        freedom = data.counts[is_known] - 1
        run_variances = variances[is_known] * data.counts[is_known]
        sum_of_squares = float(freedom @ run_variances)
        pooled = sum_of_squares / freedom.sum() / data.counts
        typical = np.where(is_known, variances, pooled).mean()
        unshared_part = _unshared_part(data, unit) if shares_seeds(data) else None
        size = float(np.sqrt(typical if unshared_part is None else typical * unshared_part))
        if not size > 8 * EPSILON:
            return cls(sum_of_squares, int(freedom.sum()))

        # The square of a sample variance overestimates that of the true one by 1 + 2/freedom.
        mean_square = np.mean(run_variances**2 / (1 + 2 / freedom))
        evenness = min(float(run_variances.mean() ** 2 / mean_square), 1.0)
        return cls(sum_of_squares, int(freedom.sum()), size, evenness, unshared_part)


def shares_seeds(data: ResponseData) -> bool:
    """Whether some seed was used in more than one scenario."""
    seeds = [seed for streams in data.streams for seed in set(streams.tolist()) if seed]
    return len(set(seeds)) < len(seeds)


def _variances(data: ResponseData, unit: float) -> Floats:
    if 1 / LARGEST_NUMBER < unit < LARGEST_NUMBER:
        return data.variances / unit**2
    # In the response's own unit the squares may have overflowed or vanished.
    scaled = (sample / unit for sample in data.samples)
    return np.array([runs.var(ddof=1) / len(runs) if len(runs) > 1 else np.nan for runs in scaled])


def _unshared_part(data: ResponseData, unit: float) -> float:
    """The share of the variance between replications that is left with the seeds as blocks."""
    deviations = np.concatenate([runs / unit - np.mean(runs / unit) for runs in data.samples])
    # An antithetic block's noise goes the other way, so it shares only with its own scenarios.
    seeds = np.concatenate(data.streams)
    seeds = np.where(seeds > 0, 2 * seeds + np.repeat(data.signs < 0, data.counts), 0)
    # A run whose seed is unknown is a block of its own.
    seeds = np.where(seeds > 0, seeds, -np.arange(len(seeds)))
    _, blocks, sizes = np.unique(seeds, return_inverse=True, return_counts=True)
    unshared = deviations - (np.bincount(blocks, deviations) / sizes)[blocks]
    freedom = len(deviations) - len(data)
    freedom_left = freedom - (len(sizes) - len(set(data.signs.tolist())))
    if freedom_left < 1 or not deviations.any():
        return 1.0
    return min(float(unshared @ unshared / freedom_left / (deviations @ deviations / freedom)), 1.0)
