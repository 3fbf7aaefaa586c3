"""Fresh runs at the best scenario of a random simulator.

The runs that chose it flatter it, since a search favours whatever scenario was lucky.
"""

from dataclasses import replace
from typing import NamedTuple

from doeservice.engine.history import Scenario
from doeservice.engine.replication.options import Replication

# With fewer independent observations, an interval is too wide to be of use.
_FEWEST_OBSERVATIONS = 3


class FreshRuns(NamedTuple):
    # How many of the scenario's runs come before the fresh ones.
    earlier: int
    # For `Step.observations`.
    observations: int


def fresh_count(replication: Replication) -> int:
    """How many runs confirm a scenario, if `max_count` leaves room."""
    return max(replication.count, _FEWEST_OBSERVATIONS * replication.runs_per_observation)


def fresh_runs(replication: Replication, scenario: Scenario | None) -> FreshRuns | None:
    """For a scenario, or one that is yet to be made. None if `max_count` allows no more."""
    runs = scenario.runs if scenario else []
    planned = sum(run.planned for run in runs)
    # Seeds that the other scenarios have had played a part in the choice too.
    skipped = replication.count if replication.shares_seeds and not planned else 0
    earlier = len(runs) + skipped
    # A rule has found out how many runs a precise estimate takes.
    fresh = max(fresh_count(replication), planned if replication.is_sequential else 0)
    if replication.max_count is not None:
        fresh = min(fresh, replication.max_count - earlier)
    if fresh < replication.runs_per_observation:
        return None
    return FreshRuns(earlier, (planned + skipped + fresh) // replication.runs_per_observation)


def split(scenario: Scenario, earlier: int) -> tuple[Scenario, Scenario]:
    """The scenario with only its earlier runs, and with only its fresh ones."""
    runs = scenario.runs
    return replace(scenario, runs=runs[:earlier]), replace(scenario, runs=runs[earlier:])
