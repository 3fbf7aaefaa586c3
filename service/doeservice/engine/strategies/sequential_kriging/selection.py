"""Picking winners from the candidates, one after another."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.schema import Floats
from doeservice.engine.strategies.infill.gaps import Gaps
from doeservice.engine.strategies.sequential_kriging.criteria import Criterion

Ground: TypeAlias = Literal["criterion", "largest_gap"]

# A criterion trusts its model, and so can starve a region that the model has wrong. Hence a winner
# gives way to the largest gap if that is this many times as wide as its own.
_LARGEST_GAP_RATIO = 5.0


class Pick(NamedTuple):
    candidate: int
    ground: Ground
    # The largest score among the candidates when it was picked.
    best_score: float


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
