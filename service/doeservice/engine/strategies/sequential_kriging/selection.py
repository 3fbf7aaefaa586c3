"""The scenarios of one step after the pilot, each of which allows for those before it.

Picking winners from the candidates, one after another.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.kriging.surrogate import to_inputs
from doeservice.engine.replication.samples import usable_runs
from doeservice.engine.strategies.infill.candidates import (
    MAX_CANDIDATES,
    Batch,
    Gaps,
    candidate_points,
    target_points,
    untaken,
)
from doeservice.engine.strategies.infill.failure_classifier import FailureMap
from doeservice.engine.strategies.sequential_kriging.criteria import Criterion, Sites
from doeservice.engine.strategies.sequential_kriging.surrogates import MAX_SCENARIOS, Guide
from doeservice.engine.strategies.sequential_kriging.van_beers import halfway_points
from doeservice.engine.study import Study

Ground: TypeAlias = Literal["criterion", "largest_gap"]

# A criterion trusts its model, and so can starve a region that the model has wrong. Hence a winner
# gives way to the largest gap if that is this many times as wide as its own.
_MAX_GAP_RATIO = 5.0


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
        is_crowded = gaps.squared[best] * _MAX_GAP_RATIO**2 < room[loneliest]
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


# Candidates are drawn afresh before they get fewer than this, so that there is a wide choice.
_CANDIDATES_PER_PICK = 8
# A score counts by the chance of success to this power. The chance alone would not do, since a
# model is least sure just where it has had no results.
_CAUTION = 4


class Choice:
    """Adds to a batch, which may hold pilot points already."""

    def __init__(self, study: Study, batch: Batch) -> None:
        self._study, self._batch = study, batch

    def add_best(
        self, guides: Sequence[Guide], criterion: type[Criterion], count: int, as_thesis: bool
    ) -> list[Pick]:
        """Add `count` candidates by the criterion, or fewer if no others are left."""
        picks: list[Pick] = []
        needs_distance = any(criterion.needs_distance(guide) for guide in guides)
        while missing := count - len(picks):
            rng = generator(self._study.seed, "candidates", len(self._batch.taken))
            candidates, most = self._candidates(missing, needs_distance, as_thesis, rng)
            if not len(candidates):
                break
            sites = self._sites(candidates, bool(guides) and criterion.needs_targets, rng)
            criteria = [criterion(guide, sites, self._unanswered(guide)) for guide in guides]
            chances = self._failures.chances(candidates)
            discounts = (chances / chances.max()) ** _CAUTION
            ranking = winners(*self._gaps(candidates), criteria, discounts, not as_thesis)
            chosen = list(islice(ranking, min(missing, most)))
            self._batch.add(candidates[[pick.candidate for pick in chosen]])
            picks += chosen
        return picks

    @cached_property
    def _failures(self) -> FailureMap:
        return FailureMap(self._study.space, self._batch.scenarios)

    def _candidates(
        self, wanted: int, needs_distance: bool, as_thesis: bool, rng: np.random.Generator
    ) -> tuple[Floats, int]:
        """Fresh ones (c, k), and how many of them may be picked before the next are drawn."""
        study, batch = self._study, self._batch
        if as_thesis:
            middles = untaken(halfway_points(study.space, batch.occupied), batch.taken)
        else:
            points = candidate_points(study, batch.taken, rng, wanted * _CANDIDATES_PER_PICK)
            if not (needs_distance and len(points)):
                return points, MAX_CANDIDATES // _CANDIDATES_PER_PICK
            middles = points[batch.gaps(points, batch.occupied).centres()]
        return middles, (len(middles) + 1) // 2

    def _sites(self, candidates: Floats, needs_targets: bool, rng: np.random.Generator) -> Sites:
        space = self._study.space
        targets = target_points(self._study, rng) if needs_targets else candidates[:0]
        # Nobody needs a prediction where the simulator has no answer.
        importances = self._failures.chances(targets) ** _CAUTION
        return Sites(to_inputs(space, candidates), to_inputs(space, targets), importances)

    def _unanswered(self, guide: Guide) -> Floats:
        """The inputs (u, k) that were asked for and have no result, the latest if many."""
        outputs = guide.response.output_names
        rows = [not usable_runs(scenario.runs, outputs).runs for scenario in self._batch.scenarios]
        points = np.vstack([self._batch.existing[rows], self._batch.points])
        return to_inputs(self._study.space, points[-MAX_SCENARIOS:])

    def _gaps(self, candidates: Floats) -> tuple[Gaps, Gaps]:
        """To all scenarios, and to those that are still out."""
        batch = self._batch
        is_open = [scenario.is_open for scenario in batch.scenarios]
        out = np.vstack([batch.existing[is_open], batch.points])
        return batch.gaps(candidates, batch.occupied), batch.gaps(candidates, out)
