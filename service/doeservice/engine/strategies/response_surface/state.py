"""The saved state of a response surface search, and the accounting of its scenarios."""

from typing import Literal, TypeAlias

import numpy as np
from pydantic import BaseModel

from doeservice.engine.core.schema import Floats
from doeservice.engine.history import History, points_of
from doeservice.engine.strategies.response_surface.local_area import LocalArea
from doeservice.engine.study import Study

StageKind: TypeAlias = Literal[
    "first_order", "steepest_ascent", "second_order", "ridge_path", "confirmation"
]

# In local units. A point this near to a scenario would teach nothing new.
_MIN_DISTANCE = 1e-4


class SavedStage(BaseModel):
    """One local design, path or confirmation, as it is saved."""

    kind: StageKind
    reason: str
    centre: list[float]
    radius: float
    # The numbers of the scenarios that it uses, in order, and of those that it asked for.
    scenarios: list[int] = []
    added: list[int] = []
    # For a design, the number of times that its failed scenarios were replaced.
    repairs: int = 0
    # For a path, the length of each step in local units.
    lengths: list[float] = []
    # For a ridge path, the number of consecutive steps without a gain, and what each side
    # condition's polynomial predicted for the last step, in the response's unit.
    misses: int = 0
    expected: list[float] = []
    # For a confirmation, the number of runs that came before it, whether it got fresh runs, and the
    # sum of the budgets if one of them ended the search.
    earlier_runs: int = 0
    is_fresh: bool = False
    spent_budget: int | None = None
    # That sum if a noisy search converged. A higher budget sets such a search going again too.
    unspent_budget: int | None = None

    def area(self, study: Study) -> LocalArea:
        return LocalArea(study, np.array(self.centre), self.radius)


class ResponseSurfaceState(BaseModel):
    """The stages so far."""

    stages: list[SavedStage] = []
    # With `max_runs`, the runs for each scenario at first, and the number of stages that there
    # were at each doubling of them.
    first_replications: int | None = None
    doublings: list[int] = []

    def last(self, kind: StageKind) -> SavedStage | None:
        return next((stage for stage in reversed(self.stages) if stage.kind == kind), None)


class ScenarioBudget:
    """The existing scenarios and those that a step adds, kept within the budget."""

    def __init__(self, history: History, factor_count: int, unspent: int) -> None:
        self.points = points_of(list(history), factor_count)
        self.unspent = unspent
        self._old_count = len(history)
        self._numbers = [scenario.number for scenario in history]
        self._next_number = history.next_number

    @property
    def new_points(self) -> Floats:
        return self.points[self._old_count :]

    def point_of(self, number: int) -> Floats:
        return np.asarray(self.points[self._numbers.index(number)])

    def find(self, area: LocalArea, point: Floats) -> int | None:
        """The number of the scenario at this point or very near it, if there is one."""
        gaps = np.abs(area.to_local(self.points) - area.to_local(point)).max(axis=1)
        is_level = (self.points == point)[:, area.space.is_discrete].all(axis=1)
        rows = np.flatnonzero((gaps <= _MIN_DISTANCE) & is_level)
        return self._numbers[rows[gaps[rows].argmin()]] if len(rows) else None

    def add(self, stage: SavedStage, area: LocalArea, points: Floats, reserve: int) -> None:
        """Make points (n, k) part of a stage, leaving `reserve` of the budget unspent."""
        for point in points:
            number = self.find(area, point)
            if number is None and self.unspent > reserve:
                self.points = np.vstack([self.points, point])
                self.unspent -= 1
                number = self._next_number
                self._numbers.append(number)
                self._next_number += 1
                stage.added.append(number)
            if number is not None and number not in stage.scenarios:
                stage.scenarios.append(number)
