"""Dominance, the hypervolume, and its expected improvement. Lower is better in all d objectives.

The hypervolume of some points is the volume that they dominate, up to a reference point.
"""

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.strategies.infill.acquisition import log_expected_improvement

# Keeps the logarithm finite for a box that is thinner than the rounding error.
_MIN_SHARE = 1e-300


def is_nondominated(losses: Floats) -> Booleans:
    """For losses (n, d), whether no other row is as good in every column and better in one."""
    is_kept = np.ones(len(losses), dtype=bool)
    for row in np.lexsort(losses.T):
        if is_kept[row]:
            is_kept &= (losses < losses[row]).any(axis=1) | (losses == losses[row]).all(axis=1)
    return is_kept


class BoxDecomposition:
    """The region below a reference point (d,) that no row of the losses (n, d) dominates.

    It is split into disjoint boxes, one for each local upper bound (Lacour, Klamroth and Fonseca
    2017). A front of n points gives n + 1 boxes in two objectives, and up to 2n + 1 in three.
    """

    def __init__(self, losses: Floats, reference: Floats) -> None:
        losses = np.unique(losses[(losses < reference).all(axis=1)], axis=0)
        front = losses[is_nondominated(losses)]
        order = np.argsort(front, axis=0, kind="stable")
        # (n + 2, d) the values at which a box can end, in rising order.
        self._levels = np.vstack(
            [np.full(len(reference), -np.inf), np.take_along_axis(front, order, axis=0), reference]
        )
        # Ranks have no ties, which the decomposition cannot handle. A tie leaves an empty box.
        lower, upper = _boxes(np.argsort(order, axis=0) + 1)
        has_volume = (self._values(lower) < self._values(upper)).all(axis=1)
        self._lower, self._upper = lower[has_volume], upper[has_volume]  # (b, d) rows of `_levels`

    def hypervolume(self) -> float:
        """Each box is open below in the first objective, and what lies above it is dominated."""
        upper = self._values(self._upper)
        sides = upper - self._values(self._lower)
        sides[:, 0] = self._levels[-1, 0] - upper[:, 0]
        return float(sides[sides[:, 0] > 0].prod(axis=1).sum())

    def log_expected_improvement(self, means: Floats, deviations: Floats) -> Floats:
        """The logarithm (m,) of the hypervolume that a new point is expected to add.

        Its losses Y are independent and normal, with these means and standard deviations (m, d).
        Of a box from l to u it is expected to dominate the product over the objectives of
        E max(u - Y, 0) - E max(l - Y, 0) (Yang, Emmerich, Deutz and Bäck 2019).
        """
        log_volumes = np.zeros((len(means), len(self._lower)))
        for column, levels in enumerate(self._levels.T):
            logs = np.full((len(means), len(levels)), -np.inf)
            logs[:, 1:] = log_expected_improvement(
                levels[1:] - means[:, [column]], deviations[:, [column]]
            )
            low, high = logs[:, self._lower[:, column]], logs[:, self._upper[:, column]]
            shares = -np.expm1(np.minimum(low - high, 0))
            log_volumes += high + np.log(np.maximum(shares, _MIN_SHARE))
        return np.asarray(scipy.special.logsumexp(log_volumes, axis=1))

    def _values(self, corners: Integers) -> Floats:
        return np.take_along_axis(self._levels, corners, axis=0)


def _boxes(ranks: Integers) -> tuple[Integers, Integers]:
    """The lower and upper corners (b, d) of the boxes, for a front's ranks (n, d) from 1 to n."""
    count, size = ranks.shape
    is_own = np.eye(size, dtype=bool)
    # defining[b, j] is the point that limits upper bound b in objective j.
    defining = np.where(is_own, count + 1, 0)[None]
    for point in ranks:
        is_cut = (point < defining[:, is_own]).all(axis=1)
        cut = defining[is_cut]
        # A bound can be lowered in an objective if the points that limit it in the others still do.
        bounds, objectives = np.nonzero(point > np.where(is_own, 0, cut).max(axis=1))
        lowered = cut[bounds]
        lowered[np.arange(len(bounds)), objectives] = point
        defining = np.concatenate([defining[~is_cut], lowered])
    return np.triu(defining, 1).max(axis=1), defining[:, is_own]
