"""How many new scenarios a step may ask for, and whether they are the last."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from doeservice.engine.history import History, Scenario, points_of
from doeservice.engine.limits import Limits
from doeservice.engine.method import Stop
from doeservice.engine.strategies.infill.candidates import grid_size
from doeservice.engine.study import Study

_GRID_EXHAUSTED = Stop("grid_exhausted", "Every combination of the factors' values was tried.")
_BUDGET_SPENT = Stop("max_scenarios", "The budget is spent; raise max_scenarios to go on.")


@dataclass(frozen=True)
class Allowance:
    # What the demand, the budget and the grid all allow.
    count: int
    unspent: int
    # The cells left in a discrete grid; None if there is no end to them.
    untried: int | None
    # Scenarios in the region that have a result or may still get one.
    usable: int

    @classmethod
    def of(cls, study: Study, history: History, budget: int, demand: int) -> Self:
        unspent = budget - sum(scenario.is_planned for scenario in history)
        inside, size = _inside(study, history), grid_size(study.region)
        untried = size - len(inside) if size is not None else None
        count = min(demand, unspent, demand if untried is None else untried)
        return cls(count, unspent, untried, sum(not scenario.is_lost for scenario in inside))

    def stop_after(self, chosen: int) -> Stop | None:
        """Why nothing follows a step that has found this many scenarios, if nothing does."""
        if chosen == self.untried or chosen < self.count:
            return _GRID_EXHAUSTED
        return _BUDGET_SPENT if chosen >= self.unspent else None


def check_budget(study: Study, limits: Limits, budget: int) -> None:
    """Refuse more scenarios than Kriging can fit, or more runs than an experiment can hold."""
    size = min(budget, grid_size(study.region) or budget)
    replications = study.replication.count if study.replication else 1
    limits.check("max_kriging_scenarios", size, ("design", "max_scenarios"))
    limits.check("max_runs", size * replications, ("design", "max_scenarios"))


def _inside(study: Study, history: History) -> list[Scenario]:
    """The scenarios within the bounds and the constraints; observations need not be."""
    space, scenarios = study.space, list(history)
    points = points_of(scenarios, len(space))
    is_inside = ((points >= space.low) & (points <= space.high)).all(axis=1)
    return [scenarios[row] for row in np.flatnonzero(is_inside & study.region.contains(points))]
