"""Bootstrap samples of every scenario's replications (Van Beers' thesis, section 5.4, step 5)."""

from collections.abc import Sequence

import numpy as np

from doeservice.engine.replication.samples import Estimation
from doeservice.engine.schema import Floats, Integers

# The thesis finds no gain from more (chapter 5, Table 3).
RESAMPLES = 50
# One observation in a million would be drawn more often than this.
_MOST_REPEATS = 8


def resampled_shifts(
    estimations: Sequence[Estimation],
    unit: float,
    rng: np.random.Generator,
    resamples: int = RESAMPLES,
) -> Floats:
    """How far each of n estimates moves, in this unit, in each resample; shape (resamples, n).

    Each seed is drawn at the times of a Poisson process, and a scenario with m observations takes
    the first m draws of its own seeds. That is sampling with replacement, and it keeps
    observations with a common seed together even if scenarios have different numbers of them.
    """
    seeds = _seed_numbers(estimations)
    seed_count = max(int(numbers.max()) for numbers in seeds) + 1
    shifts = np.empty((resamples, len(estimations)))
    for resample in range(resamples):
        times = rng.standard_exponential((seed_count, _MOST_REPEATS)).cumsum(axis=1)
        for column, (estimation, own) in enumerate(zip(estimations, seeds, strict=True)):
            earliest = np.argpartition(times[own], len(own) - 1, axis=None)[: len(own)]
            shifts[resample, column] = _shift(estimation, earliest // _MOST_REPEATS, unit)
    return shifts


def _seed_numbers(estimations: Sequence[Estimation]) -> list[Integers]:
    """The observations' seeds, numbered from 0. An unknown seed equals no other."""
    streams = np.concatenate([each.source.streams for each in estimations])
    streams = np.where(streams == 0, -1 - np.arange(len(streams)), streams)
    numbers = np.unique(streams, return_inverse=True)[1].astype(np.int64)
    return np.split(numbers, np.cumsum([len(each.values) for each in estimations])[:-1])


def _shift(estimation: Estimation, drawn: Integers, unit: float) -> float:
    """The estimate from the drawn observations, minus that from all."""
    if (ratio := estimation.ratio) is None:
        values = estimation.values / unit
        return float(values[drawn].mean() - values.mean())
    # Renewal cycles are drawn whole, with both their sum and their length (eq. 13-14).
    length = ratio.denominators[drawn].sum()
    return float(ratio.residuals[drawn].sum() / length * (ratio.unit / unit)) if length else 0.0
