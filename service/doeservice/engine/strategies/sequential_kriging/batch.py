"""The scenarios of one step, chosen so that each allows for those before it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from doeservice.engine.history import History, points_of
from doeservice.engine.metamodels.kriging.surrogate import to_inputs
from doeservice.engine.randomness import generator
from doeservice.engine.replication.pairs import usable
from doeservice.engine.schema import Floats
from doeservice.engine.space import point_key
from doeservice.engine.strategies.sequential_kriging.candidates import (
    MOST_CANDIDATES,
    candidate_points,
    target_points,
    untaken,
)
from doeservice.engine.strategies.sequential_kriging.criteria import Criterion, Sites
from doeservice.engine.strategies.sequential_kriging.failures import FailureMap
from doeservice.engine.strategies.sequential_kriging.guides import MOST_SCENARIOS, Guide
from doeservice.engine.strategies.sequential_kriging.selection import Gaps, Pick, winners
from doeservice.engine.strategies.sequential_kriging.thesis import halfway_points
from doeservice.engine.study import Study

# Candidates are drawn afresh before they get fewer than this, so that there is a wide choice.
_CANDIDATES_PER_PICK = 8
# A score counts by the chance of success to this power. The chance alone would not do, since a
# model is least sure just where it has had no results.
_CAUTION = 4


class Batch:
    """New points, none of which is a scenario yet or is chosen twice."""

    def __init__(self, study: Study, history: History) -> None:
        self._study = study
        self._scenarios = list(history)
        self._taken = {scenario.key for scenario in history}
        self._existing = points_of(self._scenarios, len(study.space))
        self.points: Floats = np.empty((0, len(study.space)))

    def __len__(self) -> int:
        return len(self.points)

    def add_from(self, points: Floats, count: int) -> None:
        """Add up to `count` of these points (n, k), those farthest from the others first."""
        free = untaken(points, self._taken)
        self._add(free, islice(winners(*self._gaps(free), [], np.ones(len(free))), count))

    def add_best(
        self, guides: Sequence[Guide], criterion: type[Criterion], count: int, as_thesis: bool
    ) -> list[Pick]:
        """Add `count` candidates by the criterion, or fewer if no others are left."""
        picks: list[Pick] = []
        needs_distance = any(criterion.needs_distance(guide) for guide in guides)
        while missing := count - len(picks):
            rng = generator(self._study.seed, "candidates", len(self._taken))
            candidates, most = self._candidates(missing, needs_distance, as_thesis, rng)
            if not len(candidates):
                break
            sites = self._sites(candidates, bool(guides) and criterion.needs_targets, rng)
            criteria = [criterion(guide, sites, self._unanswered(guide)) for guide in guides]
            chances = self._failures.chances(candidates)
            discounts = (chances / chances.max()) ** _CAUTION
            ranking = winners(*self._gaps(candidates), criteria, discounts, not as_thesis)
            picks += self._add(candidates, islice(ranking, min(missing, most)))
        return picks

    @property
    def _all(self) -> Floats:
        return np.vstack([self._existing, self.points])

    @cached_property
    def _failures(self) -> FailureMap:
        return FailureMap(self._study.space, self._scenarios)

    def _candidates(
        self, wanted: int, needs_distance: bool, as_thesis: bool, rng: np.random.Generator
    ) -> tuple[Floats, int]:
        """Fresh ones (c, k), and how many of them may be picked before the next are drawn."""
        if as_thesis:
            middles = untaken(halfway_points(self._study.space, self._all), self._taken)
        else:
            points = candidate_points(self._study, self._taken, rng, wanted * _CANDIDATES_PER_PICK)
            if not (needs_distance and len(points)):
                return points, MOST_CANDIDATES // _CANDIDATES_PER_PICK
            middles = points[self._gaps(points)[0].centres()]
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
        rows = [not usable(scenario.runs, outputs).runs for scenario in self._scenarios]
        points = np.vstack([self._existing[rows], self.points])
        return to_inputs(self._study.space, points[-MOST_SCENARIOS:])

    def _gaps(self, candidates: Floats) -> tuple[Gaps, Gaps]:
        """To all scenarios, and to those that are still out."""
        space, is_open = self._study.space, [scenario.is_open for scenario in self._scenarios]
        to_all, to_open = (
            Gaps(to_inputs(space, candidates), to_inputs(space, points), space.is_categorical)
            for points in (self._all, np.vstack([self._existing[is_open], self.points]))
        )
        return to_all, to_open

    def _add(self, candidates: Floats, picks: Iterable[Pick]) -> list[Pick]:
        picks = list(picks)
        chosen = candidates[[pick.candidate for pick in picks]]
        self.points = np.vstack([self.points, chosen])
        self._taken.update(point_key(point) for point in chosen)
        return picks
