"""The scenarios that exist and those that a step adds, kept within the budget."""

import numpy as np

from doeservice.engine.history import History, points_of
from doeservice.engine.schema import Floats
from doeservice.engine.strategies.response_surface.area import Area
from doeservice.engine.strategies.response_surface.progress import Stage

# In local units. A point this near to a scenario would teach nothing new.
_SAME = 1e-4


class Ledger:
    """Scenario number i has the point in row i - 1."""

    def __init__(self, history: History, factor_count: int, budget: int) -> None:
        self.points = points_of(list(history), factor_count)
        self.unspent = budget - sum(scenario.is_planned for scenario in history)
        self._old_count = len(history)

    @property
    def new_points(self) -> Floats:
        return self.points[self._old_count :]

    def find(self, area: Area, point: Floats) -> int | None:
        """The number of the scenario at this point, or as good as."""
        gaps = np.abs(area.to_local(self.points) - area.to_local(point)).max(axis=1)
        is_level = (self.points == point)[:, area.space.is_discrete].all(axis=1)
        rows = np.flatnonzero((gaps <= _SAME) & is_level)
        return int(rows[gaps[rows].argmin()]) + 1 if len(rows) else None

    def enter(self, stage: Stage, area: Area, points: Floats, reserve: int) -> None:
        """Make points (n, k) part of a stage, leaving `reserve` of the budget unspent."""
        for point in points:
            number = self.find(area, point)
            if number is None and self.unspent > reserve:
                self.points = np.vstack([self.points, point])
                self.unspent -= 1
                number = len(self.points)
                stage.added.append(number)
            if number is not None and number not in stage.scenarios:
                stage.scenarios.append(number)
