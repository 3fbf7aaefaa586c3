"""The selection of a step's scenarios after the pilot. Each allows for those before it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.failure_classifier import FailureClassifier
from doeservice.engine.metamodels.feasibility_classifier import FeasibilityClassifier
from doeservice.engine.metamodels.kriging.surrogate import to_inputs
from doeservice.engine.replication.samples import usable_runs
from doeservice.engine.strategies.infill.candidates import (
    MAX_CANDIDATES,
    CandidateGaps,
    ScenarioBatch,
    candidate_points,
    target_points,
    untaken,
)
from doeservice.engine.strategies.sequential_kriging.criteria import (
    CriterionInputs,
    InfillCriterion,
)
from doeservice.engine.strategies.sequential_kriging.surrogates import (
    MAX_SCENARIOS,
    ResponseSurrogate,
)
from doeservice.engine.strategies.sequential_kriging.van_beers import halfway_points
from doeservice.engine.study import Study

SelectionReason: TypeAlias = Literal["criterion", "largest_gap"]

# A criterion trusts its model, and so can neglect a region that the model has wrong. The best
# candidate therefore gives way to the largest gap if that is this many times as wide as its own.
_MAX_GAP_RATIO = 5.0

# Candidates are drawn afresh before they get fewer than this, so that there is a wide choice.
_CANDIDATES_PER_PICK = 8
# A score counts by the chance of success to this power. The chance alone would not do, since a
# model is least sure just where it has had no results.
_SUCCESS_EXPONENT = 4


class SelectedCandidate(NamedTuple):
    """A selected candidate, and the reason for it."""

    candidate: int
    reason: SelectionReason
    # The largest score among the candidates when it was picked.
    best_score: float


class BatchSelector:
    """Adds scenarios to a batch, which may hold pilot points already."""

    def __init__(self, study: Study, batch: ScenarioBatch) -> None:
        self._study, self._batch = study, batch

    def add_best(
        self,
        surrogates: Sequence[ResponseSurrogate],
        criterion: type[InfillCriterion],
        count: int,
        as_thesis: bool,
    ) -> list[SelectedCandidate]:
        """Add `count` candidates by the criterion, or fewer if no others are left."""
        picks: list[SelectedCandidate] = []
        needs_distance = any(criterion.needs_distance(surrogate) for surrogate in surrogates)
        while missing := count - len(picks):
            rng = generator(self._study.seed, "candidates", len(self._batch.taken))
            candidates, max_picks = self._candidates(missing, needs_distance, as_thesis, rng)
            if not len(candidates):
                break
            criterion_inputs = self._criterion_inputs(
                candidates, bool(surrogates) and criterion.needs_targets, rng
            )
            criteria = [
                criterion(surrogate, criterion_inputs, self._unanswered(surrogate))
                for surrogate in surrogates
            ]
            chances = self._chances(candidates)
            discounts = (chances / chances.max()) ** _SUCCESS_EXPONENT
            ranking = select_candidates(*self._gaps(candidates), criteria, discounts, not as_thesis)
            chosen = list(islice(ranking, min(missing, max_picks)))
            self._batch.add(candidates[[pick.candidate for pick in chosen]])
            picks += chosen
        return picks

    def _chances(self, points: Floats) -> Floats:
        """The chances (m,) that points (m, k) are feasible and give a result."""
        return self._feasibility.chances(points) * self._failures.chances(points)

    @cached_property
    def _feasibility(self) -> FeasibilityClassifier:
        return FeasibilityClassifier.of(self._study.space, self._batch.scenarios)

    @cached_property
    def _failures(self) -> FailureClassifier:
        return FailureClassifier.of(self._study.space, self._batch.scenarios)

    def _candidates(
        self, wanted: int, needs_distance: bool, as_thesis: bool, rng: np.random.Generator
    ) -> tuple[Floats, int]:
        """Draw candidates (c, k), and say how many may be picked before the next draw."""
        study, batch = self._study, self._batch
        if as_thesis:
            middles = untaken(halfway_points(study.space, batch.occupied), batch.taken)
        else:
            points = candidate_points(study, batch.taken, rng, wanted * _CANDIDATES_PER_PICK)
            if not (needs_distance and len(points)):
                return points, MAX_CANDIDATES // _CANDIDATES_PER_PICK
            middles = points[batch.gaps(points, batch.occupied).centres()]
        return middles, (len(middles) + 1) // 2

    def _criterion_inputs(
        self, candidates: Floats, needs_targets: bool, rng: np.random.Generator
    ) -> CriterionInputs:
        space = self._study.space
        targets = target_points(self._study, rng) if needs_targets else candidates[:0]
        # Nobody needs a prediction where the simulator has no answer.
        importances = self._chances(targets) ** _SUCCESS_EXPONENT
        return CriterionInputs(to_inputs(space, candidates), to_inputs(space, targets), importances)

    def _unanswered(self, surrogate: ResponseSurrogate) -> Floats:
        """The inputs (u, k) that were asked for and have no result, the latest if many."""
        outputs = surrogate.response.output_names
        rows = [not usable_runs(scenario.runs, outputs).runs for scenario in self._batch.scenarios]
        points = np.vstack([self._batch.existing[rows], self._batch.points])
        return to_inputs(self._study.space, points[-MAX_SCENARIOS:])

    def _gaps(self, candidates: Floats) -> tuple[CandidateGaps, CandidateGaps]:
        """The candidates' distances to all scenarios, and to the pending ones."""
        batch = self._batch
        is_open = [scenario.is_open for scenario in batch.scenarios]
        pending = np.vstack([batch.existing[is_open], batch.points])
        return batch.gaps(candidates, batch.occupied), batch.gaps(candidates, pending)


def select_candidates(
    gaps: CandidateGaps,
    pending_gaps: CandidateGaps,
    criteria: Sequence[InfillCriterion],
    discounts: Floats,
    is_guarded: bool = True,
) -> Iterator[SelectedCandidate]:
    """Yield the candidates from the best down, each allowing for those before it.

    `gaps` holds their distances to all scenarios, and `pending_gaps` those to the pending ones.
    Scores and squared gaps are multiplied by the discounts (c,). Without criteria, each pick fills
    the largest gap.
    """
    is_free = np.ones(len(discounts), dtype=bool)
    while is_free.any():
        room = np.where(is_free, discounts * gaps.squared, -np.inf)
        most_isolated = int(room.argmax())
        # A candidate beside a pending scenario is better judged after that one has reported.
        pending_discounts = np.minimum(pending_gaps.squared / (room[most_isolated] or 1.0), 1)
        scores = discounts * pending_discounts * sum(criterion.scores() for criterion in criteria)
        best = int(np.where(is_free, scores, -np.inf).argmax())
        is_crowded = gaps.squared[best] * _MAX_GAP_RATIO**2 < room[most_isolated]
        if (is_guarded and is_crowded) or not scores[best] > 0:
            pick = SelectedCandidate(most_isolated, "largest_gap", float(scores[best]))
        else:
            pick = SelectedCandidate(best, "criterion", float(scores[best]))
        yield pick

        is_free[pick.candidate] = False
        gaps.take(pick.candidate)
        pending_gaps.take(pick.candidate)
        for criterion in criteria:
            criterion.take(pick.candidate)
