"""What a search by expected improvement saves between steps."""

from pydantic import BaseModel

from doeservice.engine.history import History
from doeservice.engine.strategies.infill.pilot import PilotedProgress
from doeservice.engine.strategies.optimization.base import split


class Confirmation(BaseModel):
    """The scenario that got fresh runs, and how many of its runs came before those."""

    scenario: int
    earlier_runs: int


class Progress(PilotedProgress):
    # Of a random simulator, from the end of the search until it goes on.
    confirmation: Confirmation | None = None
    # Observed scenarios that got fresh runs, and still do not count against the budget.
    confirmed_observations: int = 0

    def without_fresh_runs(self, history: History) -> History:
        """What the best scenario is chosen by, so that its fresh runs cannot sway the choice."""
        if (confirmation := self.confirmation) is None:
            return history
        return History(
            split(each, confirmation.earlier_runs)[0]
            if each.number == confirmation.scenario
            else each
            for each in history
        )
