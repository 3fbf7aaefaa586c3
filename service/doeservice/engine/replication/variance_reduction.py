"""The measured gains of variance reduction (Kleijnen 1997, §3.5 and appendix 2).

A gain is the variance without a technique over the variance with it, for equally many runs. A gain
of 4 means that a quarter of the runs are enough, and one below 1 means that the technique did harm.
"""

from collections.abc import Sequence
from math import isfinite

import numpy as np
from pydantic import Field

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, Report
from doeservice.engine.replication.estimators import moments
from doeservice.engine.replication.samples import Estimation

# A variance this small beside the other is rounding error.
_NO_VARIANCE = 1e-24


class VarianceReduction(Report):
    """How many times the runs the same precision would have taken without each technique.

    Null if it was not used, if the data are too few to tell, or if it left no variance at all.
    """

    antithetic: float | None = Field(
        description="The gain of antithetic pairs over independent runs."
    )
    control_variates: float | None = Field(
        description="The gain of control variates over the plain mean."
    )
    importance_sampling: float | None = Field(
        description="The gain of importance sampling over plain sampling."
    )


def variance_reduction(estimation: Estimation) -> VarianceReduction | None:
    """The gain of each technique at one scenario; None if no technique was used."""
    is_weighted = estimation.response.weight is not None
    if len(estimation.values) < 2 or not (
        estimation.source.has_pairs or estimation.regression or is_weighted
    ):
        return None
    unit = working_unit(estimation.contributions)
    runs = estimation.contributions / unit
    return VarianceReduction(
        antithetic=_antithetic(estimation, runs),
        control_variates=_controls(estimation, runs, unit) if estimation.regression else None,
        importance_sampling=_importance(estimation, runs),
    )


def common_seeds_gain(scenarios: Sequence[Estimation]) -> float | None:
    """The gain of common random numbers, for differences of successive scenarios in a block."""
    unit = max((working_unit(each.values) for each in scenarios), default=1.0)
    apart = together = 0.0
    previous: dict[int, dict[int, float]] = {}
    for each in (each for each in scenarios if len(each.values) > 1):
        ours = dict(zip(each.source.streams.tolist(), (each.values / unit).tolist(), strict=True))
        theirs, previous[each.source.sign] = previous.get(each.source.sign, {}), ours
        shared = [(ours[seed], theirs[seed]) for seed in ours if seed and seed in theirs]
        if len(shared) > 1:
            first, second = np.array(shared).T
            apart += moments(first).variance + moments(second).variance
            together += moments(first - second).variance
    return _gain(apart, together)


def _antithetic(estimation: Estimation, runs: Floats) -> float | None:
    """1/(1 + ρ), by eq. 34. Half the difference within a pair holds what its mean lacks."""
    sizes = np.repeat(estimation.source.sizes, estimation.source.sizes)
    first, second = runs[sizes == 2].reshape(-1, 2).T
    if len(first) < 2:
        return None
    of_pairs = moments((first + second) / 2).variance
    return _gain((of_pairs + float(np.mean((first - second) ** 2)) / 4) / 2, of_pairs)


def _controls(estimation: Estimation, runs: Floats, unit: float) -> float | None:
    plain = moments(estimation.source.averaged(runs)).variance
    return _gain(plain, moments(estimation.values / unit).variance)


def _importance(estimation: Estimation, runs: Floats) -> float | None:
    """With z = w·y, the second moment of y without weights is the mean of z²/w."""
    if estimation.response.weight is None:
        return None
    weights = estimation.source.column(estimation.response.weight)
    mean, variance, _, of_mean = moments(runs)
    with np.errstate(over="ignore"):
        second_moment = float((runs[weights > 0] ** 2 / weights[weights > 0]).sum()) / len(runs)
    return _gain(second_moment - (mean**2 - of_mean), variance)


def _gain(without: float, with_it: float) -> float | None:
    is_known = without > 0 and with_it > _NO_VARIANCE * without and isfinite(without / with_it)
    return without / with_it if is_known else None
