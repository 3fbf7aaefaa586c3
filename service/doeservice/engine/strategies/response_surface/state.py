"""What the search saves between steps: the stages so far.

The scenarios that exist and those that a step adds, kept within the budget.
"""

from typing import Literal, TypeAlias

import numpy as np
from pydantic import BaseModel

from doeservice.engine.core.schema import Floats
from doeservice.engine.history import History, points_of
from doeservice.engine.strategies.response_surface.local_region import Area
from doeservice.engine.study import Study

StageKind: TypeAlias = Literal[
    "first_order", "steepest_ascent", "second_order", "ridge_path", "confirmation"
]


class Stage(BaseModel):
    kind: StageKind
    reason: str
    centre: list[float]
    radius: float
    # The numbers of the scenarios that it uses, in order, and of those that it asked for.
    scenarios: list[int] = []
    added: list[int] = []
    # Of a design: how often its failed scenarios were replaced.
    repairs: int = 0
    # Of a path, for each step: its length in local units.
    lengths: list[float] = []
    # Of a ridge path: the steps in a row that did not gain, and what each side's polynomial
    # predicted for the last one, in the response's unit.
    misses: int = 0
    expected: list[float] = []
    # Of a confirmation: the scenario's runs that do not count, and the budget if that ran out.
    earlier_runs: int = 0
    is_fresh: bool = False
    spent_budget: int | None = None

    def area(self, study: Study) -> Area:
        return Area(study, np.array(self.centre), self.radius)


class Progress(BaseModel):
    stages: list[Stage] = []

    def last(self, kind: StageKind) -> Stage | None:
        return next((stage for stage in reversed(self.stages) if stage.kind == kind), None)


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
