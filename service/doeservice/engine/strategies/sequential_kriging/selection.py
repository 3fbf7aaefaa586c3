"""Picking winners from the candidates, one after another."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from doeservice.engine.schema import Booleans, Floats
from doeservice.engine.strategies.sequential_kriging.criteria import Criterion

Ground: TypeAlias = Literal["criterion", "largest_gap"]

# A criterion trusts its model, and so can starve a region that the model has wrong. Hence a winner
# gives way to the largest gap if that is this many times as wide as its own.
_LARGEST_GAP_RATIO = 5.0
_CHUNK_ROWS = 2_000


class Pick(NamedTuple):
    candidate: int
    ground: Ground
    # The largest score among the candidates when it was picked.
    best_score: float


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


def winners(
    gaps: Gaps,
    open_gaps: Gaps,
    criteria: Sequence[Criterion],
    discounts: Floats,
    is_guarded: bool = True,
) -> Iterator[Pick]:
    """The candidates, best first, each allowing for those before it.

    `gaps` are to all scenarios, and `open_gaps` to those that are still out. Scores and squared
    gaps are multiplied by the discounts (c,). Without criteria, each pick fills the largest gap.
    """
    is_free = np.ones(len(discounts), dtype=bool)
    while is_free.any():
        room = np.where(is_free, discounts * gaps.squared, -np.inf)
        loneliest = int(room.argmax())
        # What lies beside an open scenario is better decided once that has reported.
        patience = np.minimum(open_gaps.squared / (room[loneliest] or 1.0), 1)
        scores = discounts * patience * sum(criterion.scores() for criterion in criteria)
        best = int(np.where(is_free, scores, -np.inf).argmax())
        is_crowded = gaps.squared[best] * _LARGEST_GAP_RATIO**2 < room[loneliest]
        if (is_guarded and is_crowded) or not scores[best] > 0:
            pick = Pick(loneliest, "largest_gap", float(scores[best]))
        else:
            pick = Pick(best, "criterion", float(scores[best]))
        yield pick

        is_free[pick.candidate] = False
        gaps.take(pick.candidate)
        open_gaps.take(pick.candidate)
        for criterion in criteria:
            criterion.take(pick.candidate)
