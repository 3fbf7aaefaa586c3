"""What the search saves between steps: the stages so far."""

from typing import Literal, TypeAlias

import numpy as np
from pydantic import BaseModel

from doeservice.engine.strategies.response_surface.area import Area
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
