"""What a sequential Kriging design saves between steps."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from doeservice.engine.strategies.infill.pilot import InfillState
from doeservice.engine.strategies.sequential_kriging.findings import (
    SequentialKrigingStep,
    cross_validated_error,
)
from doeservice.engine.strategies.sequential_kriging.selection import SelectedCandidate
from doeservice.engine.strategies.sequential_kriging.surrogates import ResponseSurrogate


class EarlyStop(BaseModel):
    """A stopping rule that was met, with the results and the budget of that moment."""

    reason: str
    explanation: str
    results: int
    budget: int


class SequentialKrigingState(InfillState):
    """The saved state of a sequential Kriging design."""

    steps: list[SequentialKrigingStep] = []
    # The logarithm of the last step's criterion in the responses' own units, unless it was 0.
    log_criterion: float | None = None
    early_stop: EarlyStop | None = None

    def record(
        self,
        surrogates: Sequence[ResponseSurrogate],
        picks: Sequence[SelectedCandidate],
        first_number: int,
        results: int,
    ) -> SequentialKrigingStep:
        """Add the step in which these models chose the scenarios from `first_number` on."""
        previous, self.log_criterion = self.log_criterion, _log_criterion(surrogates, picks[0])
        improvement = None
        has_learnt = bool(self.steps) and results > self.steps[-1].results
        if has_learnt and previous is not None and self.log_criterion is not None:
            # Van Beers (2005), chapter 4, eq. 13.
            improvement = float(abs(np.expm1(min(self.log_criterion - previous, 700))))
        step = SequentialKrigingStep(
            results=results,
            chosen=list(range(first_number, first_number + len(picks))),
            chosen_by=[pick.reason for pick in picks],
            criterion=picks[0].best_score,
            relative_improvement=improvement,
            errors=[cross_validated_error(surrogate) for surrogate in surrogates],
        )
        self.steps.append(step)
        self.starts |= {
            surrogate.response.name: surrogate.model.warm_start for surrogate in surrogates
        }
        return step


def _log_criterion(
    surrogates: Sequence[ResponseSurrogate], pick: SelectedCandidate
) -> float | None:
    """The log of the best score in the responses' own units, which compares across steps."""
    if pick.best_score <= 0:
        return None
    units = [
        np.log(surrogate.response_variance) + 2 * np.log(surrogate.model.untransformed.scale)
        for surrogate in surrogates
    ]
    return float(np.log(pick.best_score) + np.mean(units))
