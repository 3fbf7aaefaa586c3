"""The new scenarios of one step."""

import numpy as np

from doeservice.engine.history import History, points_of
from doeservice.engine.metamodels.kriging.surrogate import to_inputs
from doeservice.engine.schema import Floats
from doeservice.engine.space import Space, point_key
from doeservice.engine.strategies.infill.candidates import untaken
from doeservice.engine.strategies.infill.gaps import Gaps


class Batch:
    """New points, none of which is a scenario yet or is chosen twice."""

    def __init__(self, space: Space, history: History) -> None:
        self._space = space
        self.scenarios = list(history)
        self.existing = points_of(self.scenarios, len(space))
        self.points: Floats = np.empty((0, len(space)))
        # The keys of both.
        self.taken = {scenario.key for scenario in history}

    def __len__(self) -> int:
        return len(self.points)

    @property
    def occupied(self) -> Floats:
        """The points of the existing scenarios, and then the new ones."""
        return np.vstack([self.existing, self.points])

    def add(self, points: Floats) -> None:
        """Add points (n, k) that are not taken."""
        self.points = np.vstack([self.points, points])
        self.taken.update(point_key(point) for point in points)

    def add_from(self, points: Floats, count: int) -> None:
        """Add up to `count` of these points (n, k), those farthest from the others first."""
        free = untaken(points, self.taken)
        gaps, rows = self.gaps(free, self.occupied), []
        for _ in range(min(count, len(free))):
            rows.append(int(gaps.squared.argmax()))
            gaps.take(rows[-1])
            gaps.squared[rows[-1]] = -np.inf
        self.add(free[rows])

    def gaps(self, candidates: Floats, others: Floats) -> Gaps:
        """From each of the candidates (c, k) to the nearest of the other points (n, k)."""
        space = self._space
        return Gaps(to_inputs(space, candidates), to_inputs(space, others), space.is_categorical)
