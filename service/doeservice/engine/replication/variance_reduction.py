"""What variance reduction really gained (Kleijnen 1997, §3.5 and appendix 2).

A gain is the variance without a technique over the variance with it, at equal runs. So 4 means that
a quarter of the runs do, and below 1 the technique did harm.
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

    antithetic: float | None = Field(description="Against independent runs.")
    control_variates: float | None = Field(description="Against the plain mean.")
    importance_sampling: float | None = Field(description="Against sampling without weights.")


def variance_reduction(found: Estimation) -> VarianceReduction | None:
    """None if no technique was used."""
    is_weighted = found.response.weight is not None
    if len(found.values) < 2 or not (found.source.has_pairs or found.regression or is_weighted):
        return None
    unit = working_unit(found.contributions)
    runs = found.contributions / unit
    return VarianceReduction(
        antithetic=_antithetic(found, runs),
        control_variates=_controls(found, runs, unit) if found.regression else None,
        importance_sampling=_importance(found, runs),
    )


def common_seeds_gain(scenarios: Sequence[Estimation]) -> float | None:
    """The gain for the difference between each scenario and the one before it in its block."""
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


def _antithetic(found: Estimation, runs: Floats) -> float | None:
    """1/(1 + ρ), by eq. 34. Half the difference within a pair holds what its mean lacks."""
    sizes = np.repeat(found.source.sizes, found.source.sizes)
    first, second = runs[sizes == 2].reshape(-1, 2).T
    if len(first) < 2:
        return None
    of_pairs = moments((first + second) / 2).variance
    return _gain((of_pairs + float(np.mean((first - second) ** 2)) / 4) / 2, of_pairs)


def _controls(found: Estimation, runs: Floats, unit: float) -> float | None:
    plain = moments(found.source.averaged(runs)).variance
    return _gain(plain, moments(found.values / unit).variance)


def _importance(found: Estimation, runs: Floats) -> float | None:
    """With z = w·y, the second moment of y without weights is the mean of z²/w."""
    if found.response.weight is None:
        return None
    weights = found.source.column(found.response.weight)
    mean, variance, _, of_mean = moments(runs)
    with np.errstate(over="ignore"):
        second_moment = float((runs[weights > 0] ** 2 / weights[weights > 0]).sum()) / len(runs)
    return _gain(second_moment - (mean**2 - of_mean), variance)


def _gain(without: float, with_it: float) -> float | None:
    is_known = without > 0 and with_it > _NO_VARIANCE * without and isfinite(without / with_it)
    return without / with_it if is_known else None
