"""Without replications, only the neighbours of a scenario can tell misfit from noise."""

from typing import Literal, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from doeservice.engine.schema import Floats

# `sparse`: no pattern shows, but the scenarios are too far apart for one to be expected to.
Pattern: TypeAlias = Literal["systematic", "scattered", "sparse"]

_NEIGHBOURS = 3
_FEWEST_SCENARIOS = 15
_MOST_SCENARIOS = 500
_CRITICAL_Z = 2.0
# The mean squared distance between neighbours, as a share of that between any two scenarios.
_CLOSE = 0.125


def residual_pattern(points: Floats, residuals: Floats) -> Pattern:
    """Whether neighbouring points (n, k) have like residuals (n,): Moran's I, on ranks."""
    if len(points) <= 2 * _NEIGHBOURS:
        return "sparse"
    chosen = np.linspace(0, len(points) - 1, min(len(points), _MOST_SCENARIOS)).astype(int)
    count = len(chosen)
    # Ranks make the distances independent of each factor's unit and scale.
    positions = rankdata(points[chosen], axis=0)
    distances = cdist(positions, positions, "sqeuclidean")
    typical_distance = distances.mean()
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]

    links = np.zeros((count, count))
    np.put_along_axis(links, nearest, 1.0, axis=1)
    if _moran_z(links, rankdata(residuals[chosen])) > _CRITICAL_Z:
        return "systematic"
    is_dense = distances[links > 0].mean() <= _CLOSE * typical_distance
    return "scattered" if is_dense and count >= _FEWEST_SCENARIOS else "sparse"


def _moran_z(links: Floats, values: Floats) -> float:
    """Moran's I for weights (n, n) and values (n,), standardized as for independent values."""
    centred = values - values.mean()
    if not centred.any():
        return 0.0
    n = len(values)
    s0 = links.sum()
    s1 = ((links + links.T) ** 2).sum() / 2
    s2 = ((links.sum(axis=0) + links.sum(axis=1)) ** 2).sum()
    statistic = n / s0 * (centred @ links @ centred) / (centred @ centred)
    mean = -1 / (n - 1)
    variance = (n**2 * s1 - n * s2 + 3 * s0**2) / ((n**2 - 1) * s0**2) - mean**2
    return float((statistic - mean) / np.sqrt(variance))
