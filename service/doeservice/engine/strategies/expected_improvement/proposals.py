"""The scenarios of one step after the pilot, each chosen with those before it still out."""

import numpy as np
from scipy.spatial.distance import cdist

from doeservice.engine.history import points_of
from doeservice.engine.metamodels.kriging.surrogate import to_inputs
from doeservice.engine.randomness import generator
from doeservice.engine.schema import Floats
from doeservice.engine.strategies.expected_improvement.acquisition import Acquisition, Hazards
from doeservice.engine.strategies.expected_improvement.beliefs import Beliefs
from doeservice.engine.strategies.expected_improvement.climbing import highest_point
from doeservice.engine.strategies.infill.batch import Batch
from doeservice.engine.strategies.infill.candidates import candidate_points
from doeservice.engine.study import Study

# These bound the time of a step. With more scenarios out than the first, a new one is not
# polished; with more than the second, beliefs rest on beliefs, and it fills a gap instead.
_MOST_OUT_TO_POLISH = 16
_MOST_OUT = 100
_GAPS_AT_ONCE = 64
_LEADERS = 3
# As a share of the ranges. An exact result this near to another would only repeat it.
_LEAST_DISTANCE = 1e-5


class Proposals:
    """Adds to a batch, which may hold pilot points already."""

    def __init__(self, study: Study, beliefs: Beliefs, batch: Batch) -> None:
        self._study, self._beliefs, self._batch = study, beliefs, batch
        scenarios, factor_count = batch.scenarios, len(study.space)
        answered = {scenario.number for scenario in beliefs.results.scenarios}
        waiting = [each for each in scenarios if each.is_open and each.number not in answered]
        self._waiting = points_of(waiting, factor_count)
        self._hazards = Hazards(study.space, scenarios, beliefs.results.points)

    def fill(self, size: int) -> None:
        """Bring the batch to this size, or as near as the untried scenarios allow."""
        study, batch = self._study, self._batch
        while (before := len(batch)) < size:
            rng = generator(study.seed, "expected improvement", len(batch.taken))
            out = np.vstack([self._waiting, batch.points])
            acquisition = Acquisition(study.space, self._beliefs, self._hazards, out)
            if not acquisition.is_informed or len(out) > _MOST_OUT:
                self._fill_gaps(min(size - before, _GAPS_AT_ONCE), rng)
            else:
                is_thorough = len(out) <= _MOST_OUT_TO_POLISH
                point = highest_point(
                    study, acquisition, self._leaders, batch.taken, rng, is_thorough
                )
                if point is None or self._is_redundant(point):
                    self._fill_gaps(1, rng)
                else:
                    batch.add_from(point[None], 1)
            if len(batch) == before:
                return

    @property
    def _leaders(self) -> Floats:
        beliefs = self._beliefs
        nearest = [] if beliefs.leader is None else [beliefs.leader]
        return beliefs.results.points[beliefs.feasible_rows[:_LEADERS] or nearest]

    def _is_redundant(self, point: Floats) -> bool:
        space = self._study.space
        if self._beliefs.results.is_noisy or space.is_discrete.all():
            return False
        others = to_inputs(space, self._batch.occupied)
        return bool(cdist(to_inputs(space, point[None]), others).min() < _LEAST_DISTANCE)

    def _fill_gaps(self, count: int, rng: np.random.Generator) -> None:
        candidates = candidate_points(self._study, self._batch.taken, rng, 8 * count)
        if len(candidates):
            promising = candidates[self._hazards.is_promising(candidates)]
            self._batch.add_from(promising if len(promising) else candidates, count)
