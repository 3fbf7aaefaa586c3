"""Picking winners from the candidates, one after another."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.metamodels.kriging.kernel import Metric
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


def pick(
    candidates: Floats,
    existing: Floats,
    is_categorical: Booleans,
    criteria: Sequence[Criterion],
    count: int,
) -> list[Pick]:
    """Up to `count` of the candidates (c, k), given the inputs (n, k) of existing scenarios.

    Without criteria, each pick fills the largest gap.
    """
    metric = Metric(np.ones(len(is_categorical)), is_categorical)
    squared_gaps = _squared_gaps(metric, candidates, existing)
    is_free = np.ones(len(candidates), dtype=bool)

    picks = []
    for _ in range(min(count, len(candidates))):
        scores = sum((criterion.scores() for criterion in criteria), np.zeros(len(candidates)))
        best = int(np.where(is_free, scores, -np.inf).argmax())
        loneliest = int(np.where(is_free, squared_gaps, -np.inf).argmax())
        is_crowded = squared_gaps[best] * _LARGEST_GAP_RATIO**2 < squared_gaps[loneliest]
        if is_crowded or not scores[best] > 0:
            picks.append(Pick(loneliest, "largest_gap", float(scores[best])))
        else:
            picks.append(Pick(best, "criterion", float(scores[best])))

        winner = picks[-1].candidate
        is_free[winner] = False
        to_winner = _squared_gaps(metric, candidates, candidates[[winner]])
        squared_gaps = np.minimum(squared_gaps, to_winner)
        for criterion in criteria:
            criterion.take(winner)
    return picks


def _squared_gaps(metric: Metric, candidates: Floats, existing: Floats) -> Floats:
    """Each candidate's squared distance to the nearest existing input, shape (c,)."""
    # Observations far outside the region close no gap, and would cost the others their digits.
    nearby = np.where(metric.is_categorical, existing, np.clip(existing, -10, 10))
    squared_gaps = np.full(len(candidates), np.inf)
    for start in range(0, len(nearby), _CHUNK_ROWS):
        distances = metric.squared_distances(candidates, nearby[start : start + _CHUNK_ROWS])
        squared_gaps = np.minimum(squared_gaps, distances.min(axis=1))
    return squared_gaps
