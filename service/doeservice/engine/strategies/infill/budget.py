"""How many new scenarios a step may ask for, and whether they are the last."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from doeservice.engine.core.errors import listing
from doeservice.engine.core.limits import Limits
from doeservice.engine.history import History, Scenario, points_of
from doeservice.engine.method import Stop
from doeservice.engine.sampling.projection import without_rounding
from doeservice.engine.strategies.infeasible import infeasible_stop, spent_scenarios
from doeservice.engine.strategies.infill.candidates import grid_size
from doeservice.engine.study import Study

_GRID_EXHAUSTED = Stop("grid_exhausted", "Every combination of the factors' values was tried.")
_BUDGET_SPENT = Stop("max_scenarios", "The budget is spent; raise max_scenarios to go on.")


class StepBudget:
    """The number of scenarios that the demand, the budget and a finite grid allow a step."""

    def __init__(
        self, study: Study, history: History, budget: int, demand: int, spent: Stop = _BUDGET_SPENT
    ) -> None:
        self._study, self._history, self._spent = study, history, spent
        self.unspent = budget - spent_scenarios(history)
        self._capped = infeasible_stop(history, budget) if self.unspent > 0 else None
        if self._capped:
            self.unspent = 0
        # The cells left in a discrete grid; None if this step cannot come to their end.
        self._untried: int | None = None
        size = grid_size(study.region)
        if size is not None and size <= len(history) + demand:
            self._untried = size - len(self._inside)
        # What the demand, the budget and the grid all allow.
        self.count = min(demand, self.unspent, demand if self._untried is None else self._untried)

    def usable(self, outputs: Collection[str]) -> int:
        """How many scenarios in the region have these outputs, or may still get them."""
        return sum(scenario.may_give(outputs) for scenario in self._inside)

    def missing_outputs(self, outputs: Collection[str], pilot_size: int) -> str | None:
        """Why a search is blocked, if a whole pilot's runs have completed without these outputs."""
        completed = [each for each in self._history if each.has_result and each.is_planned]
        if len(completed) < pilot_size or any(each.may_give(outputs) for each in self._history):
            return None
        return (
            f"No run has reported all that the search needs, which is {listing(outputs)}. Correct "
            "the simulator or the way its outputs are read, and then redo some of the runs."
        )

    def stop_after(self, chosen: int) -> Stop | None:
        """The reason to stop after a step that has chosen this many scenarios, if there is one."""
        if chosen == self._untried or chosen < self.count:
            return _GRID_EXHAUSTED
        return (self._capped or self._spent) if chosen >= self.unspent else None

    @cached_property
    def _inside(self) -> list[Scenario]:
        """The scenarios within the bounds and the constraints; observations need not be."""
        scenarios = list(self._history)
        space, region = self._study.space, self._study.region
        points = without_rounding(region, points_of(scenarios, len(space)))
        is_inside = space.contains(points) & region.contains(points)
        return [scenarios[row] for row in np.flatnonzero(is_inside)]


def check_budget(study: Study, limits: Limits, budget: int) -> int:
    """Refuse more scenarios than Kriging can fit, or more runs than an experiment can hold.

    Returns the maximum number of scenarios, which a small grid may keep below the budget.
    """
    size = min(budget, grid_size(study.region) or budget)
    replications = study.replication.count if study.replication else 1
    limits.check("max_kriging_scenarios", size, ("design", "max_scenarios"))
    limits.check("max_runs", size * replications, ("design", "max_scenarios"))
    return size
