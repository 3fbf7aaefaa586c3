"""Where a metamodel has data, and so where its predictions are extrapolations."""

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.study.space import Space

# A tenth of a factor's range, in coded units.
_MAX_MARGIN = 0.2


class DataExtent:
    """The box around the data, and the categorical levels that they hold.

    A space-filling design stops half a cell short of the bounds, yet was made for the whole range.
    So a bound counts as covered when the data come within two average gaps of it, and within a
    tenth of the range.
    """

    def __init__(self, space: Space, points: Floats) -> None:
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        coded_low, coded_high = space.to_coded(self._low), space.to_coded(self._high)
        gap_counts = (np.diff(np.sort(points, axis=0), axis=0) > 0).sum(axis=0)
        average_gaps = (coded_high - coded_low) / np.maximum(gap_counts, 1)
        margins = np.minimum(2 * average_gaps, _MAX_MARGIN) + 1e-12
        self._low = np.where(coded_low + 1 <= margins, np.minimum(self._low, space.low), self._low)
        self._high = np.where(
            1 - coded_high <= margins, np.maximum(self._high, space.high), self._high
        )
        self._levels = {
            column: np.unique(points[:, column]) for column in np.flatnonzero(space.is_categorical)
        }

    def extrapolates(self, points: Floats) -> Booleans:
        """For points (m, k), whether each lies outside; shape (m,)."""
        outside = (points < self._low) | (points > self._high)
        for column, levels in self._levels.items():
            outside[:, column] = ~np.isin(points[:, column], levels)
        return np.asarray(outside.any(axis=1))
