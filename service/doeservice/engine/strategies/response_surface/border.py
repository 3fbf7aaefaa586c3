"""Steps along the border of the scenarios that the simulator allows.

An infeasible result says nothing against the local polynomials, so it does not shorten the steps
as a miss would. It corrects the estimate of the border, and the next step allows for that.
"""

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.history import History
from doeservice.engine.metamodels.feasibility_classifier import FeasibilityClassifier
from doeservice.engine.strategies.optimization.base import FEASIBILITY_EXPONENT
from doeservice.engine.strategies.response_surface.local_models import LocalModels
from doeservice.engine.study import Study

# A step that is at least this likely to be feasible needs no regard for the border.
_SAFE_CHANCE = 0.9
# A point of a design is left out if it is less likely than this to be feasible.
_MIN_DESIGN_CHANCE = 0.3
# The search for a step draws candidates around the best so far, at ever smaller distances.
_CANDIDATES = 200
_SPREADS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01)
# A step must promise this share of the gain that the same step would have without a border.
_MIN_GAIN_SHARE = 1e-3


class Border:
    """What the infeasible scenarios so far mean for a search's designs and steps."""

    def __init__(self, study: Study, history: History) -> None:
        self._classifier = FeasibilityClassifier.of(study.space, history)
        self._rng = generator(study.seed, "border", len(history))
        # The numbers of the infeasible scenarios.
        self.infeasible = {scenario.number for scenario in history if scenario.is_infeasible}

    def promising(self, points: Floats) -> Floats:
        """Those of the points (n, k) that may well be feasible."""
        return points[self._classifier.chances(points) >= _MIN_DESIGN_CHANCE]

    def is_safe(self, point: Floats) -> bool:
        return bool(self._classifier.chances(point[None])[0] >= _SAFE_CHANCE)

    def step(self, models: LocalModels, distance: float, margins: Floats) -> Floats | None:
        """The point (k,) within the distance that has the largest expected gain, if it has any.

        That is the models' own step if it is safe. Otherwise no side condition may be further past
        its limit than it is at that step, or at the centre.
        """
        area, free_step = models.area, models.step(distance, margins)
        if self.is_safe(free_step):
            return free_step
        excesses = models.excesses(margins)
        ends = np.vstack([np.zeros(len(free_step)), area.to_local(free_step)])
        start_loss, free_loss = models.loss(ends)
        limits = [max(0.0, *excess(ends)) for excess in excesses]

        def expected_gains(points: Floats) -> Floats:
            local = area.to_local(points)
            gains = start_loss - models.loss(local)
            for excess, limit in zip(excesses, limits, strict=True):
                gains = np.where(excess(local) <= limit, gains, 0.0)
            return np.asarray(gains * self._classifier.chances(points) ** FEASIBILITY_EXPONENT)

        best = area.centre
        for spread in _SPREADS:
            moves = self._rng.normal(size=(_CANDIDATES, len(best))) / area.corner_distance
            moves *= spread * distance * self._rng.random((_CANDIDATES, 1))
            local = area.to_local(best) + moves
            local /= np.maximum(np.linalg.norm(local, axis=1, keepdims=True) / distance, 1)
            candidates = np.vstack([best, area.make_feasible(area.to_points(local))])
            gains = expected_gains(candidates)
            best = candidates[gains.argmax()]
        return best if gains.max() > max(_MIN_GAIN_SHARE * (start_loss - free_loss), 0) else None
