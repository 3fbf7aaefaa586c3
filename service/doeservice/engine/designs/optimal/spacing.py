"""Keep the points of a design apart, where a repeated run would teach nothing."""

import numpy as np
from scipy.spatial import KDTree

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.study.space import Space

_WIDEST_GAP = 0.1


class Spacing:
    """Two points are apart if a discrete factor differs, or a continuous one by the gap.

    Without a gap, the best different point would be a copy of an old one up to rounding.
    """

    def __init__(self, space: Space, sample: Floats, earlier: Floats, size: int) -> None:
        """`sample` (m, k) shows how wide the region is, and `size` points are to be added."""
        self._space = space
        crowd = (size + len(earlier)) ** (1 / max((~space.is_discrete).sum(), 1))
        gaps = np.ptp(space.to_coded(sample), axis=0) * min(_WIDEST_GAP, 0.25 / crowd)
        # Just under the gap, so that rounding cannot decide whether a grid's points are apart.
        self._gaps = np.maximum(gaps * 0.999, 1e-12)
        self._earlier = KDTree(self._scaled(earlier))

    def is_new(self, points: Floats) -> Booleans:
        """Whether points (m, k) are apart from all the earlier ones."""
        distances = self._earlier.query(self._scaled(points), p=np.inf, distance_upper_bound=1)[0]
        return np.asarray(np.isinf(distances))

    def veto(self, gains: Floats, designs: Floats, row: int, candidates: Floats) -> None:
        """Zero the gains (s, c) of candidates (s, c, k) that are too close to another point."""
        which, choice = np.nonzero(gains > 0)
        if not len(which):
            return
        points = candidates[which, choice]
        distances = np.abs(self._scaled(designs)[which] - self._scaled(points)[:, None]).max(axis=2)
        distances[:, row] = np.inf
        is_close = (distances < 1).any(axis=1) | ~self.is_new(points)
        gains[which[is_close], choice[is_close]] = 0

    def _scaled(self, points: Floats) -> Floats:
        space = self._space
        return np.where(space.is_discrete, 2 * points, space.to_coded(points) / self._gaps)
