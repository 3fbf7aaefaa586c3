"""What a search by expected improvement saves between steps."""

from pydantic import BaseModel

from doeservice.engine.history import History
from doeservice.engine.strategies.expected_improvement.allocation import RunAllocation
from doeservice.engine.strategies.expected_improvement.trust_region import TrustRegion
from doeservice.engine.strategies.infill.pilot import InfillState
from doeservice.engine.strategies.optimization.base import split_runs


class SavedConfirmation(BaseModel):
    """The scenario that got fresh runs, and how many of its runs came before those."""

    scenario: int
    earlier_runs: int


class ExpectedImprovementState(InfillState):
    """The saved state of a search by expected improvement."""

    # For a random simulator, this is set when the search ends and cleared if it goes on.
    confirmation: SavedConfirmation | None = None
    # Observed scenarios that got fresh runs, and still do not count against the budget.
    confirmed_observations: int = 0
    trust_region: TrustRegion = TrustRegion()
    # None without `max_runs`.
    allocation: RunAllocation | None = None

    def without_fresh_runs(self, history: History) -> History:
        """The history without the confirming runs, which must not influence the choice."""
        if (confirmation := self.confirmation) is None:
            return history
        return History(
            split_runs(each, confirmation.earlier_runs)[0]
            if each.number == confirmation.scenario
            else each
            for each in history
        )
