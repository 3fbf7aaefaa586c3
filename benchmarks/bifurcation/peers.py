"""The runs that other designs need for the same error rates. Both are told the true variance."""

from math import ceil, log2
from statistics import NormalDist

from benchmarks.bifurcation.cases import ALPHA, COMMON_SHARE, CRITICAL, POWER, THRESHOLD, Case


def plackett_burman_runs(case: Case) -> int:
    """Whole copies of the smallest design, folded over if the case has `mirror`.

    From N runs, an effect has the variance 4σ²/N.
    """
    size = 4 * ceil((case.factors + 1) / 4) * (1 + case.mirror)
    return size * ceil(_observations(4 * _variance(case), 1 - POWER) / size)


def fixed_replications(case: Case) -> int:
    """The runs for each scenario of a bifurcation that replicates them all alike.

    The miss rate is shared among the levels of the tree.
    """
    levels = ceil(log2(case.factors))
    variance = _variance(case) * (1 if case.mirror else 2)
    return ceil(_observations(variance, (1 - POWER) / levels))


def _variance(case: Case) -> float:
    """Of a run, less what common seeds cancel in a difference."""
    return case.noise**2 * (1 - COMMON_SHARE * (case.seeds == "common"))


def _observations(variance: float, miss: float) -> float:
    """Of this variance each, for a z test of the threshold against the critical effect."""
    z = NormalDist().inv_cdf
    return variance * ((z(1 - ALPHA) + z(1 - miss)) / (CRITICAL - THRESHOLD)) ** 2
