"""The room that is left between scenarios."""

import numpy as np
from scipy.spatial.distance import cdist

from doeservice.engine.schema import Booleans, Floats

_CHUNK_ROWS = 2_000


class Gaps:
    """How far each of the candidates (c, k) is from the nearest of the existing inputs (n, k)."""

    def __init__(self, candidates: Floats, existing: Floats, is_categorical: Booleans) -> None:
        self._candidates, self._is_categorical = candidates, is_categorical
        # Farther than any two points of the region, but finite.
        self.squared: Floats = np.full(len(candidates), len(is_categorical) + 1.0)
        for start in range(0, len(existing), _CHUNK_ROWS):
            self._close(existing[start : start + _CHUNK_ROWS])

    def take(self, candidate: int) -> None:
        self._close(self._candidates[[candidate]])

    def centres(self) -> Booleans:
        """Which candidates are in the middle of a gap: none within their gap has a wider one."""
        is_within = self._squared_distances(self._candidates) < self.squared[:, None]
        return np.asarray(~(is_within & (self.squared > self.squared[:, None])).any(axis=1))

    def _close(self, inputs: Floats) -> None:
        self.squared = np.minimum(self.squared, self._squared_distances(inputs).min(axis=1))

    def _squared_distances(self, inputs: Floats) -> Floats:
        is_numeric = ~self._is_categorical
        squared = cdist(self._candidates[:, is_numeric], inputs[:, is_numeric], "sqeuclidean")
        for factor in np.flatnonzero(self._is_categorical):
            squared += self._candidates[:, [factor]] != inputs[:, factor]
        return np.asarray(squared, dtype=float)
