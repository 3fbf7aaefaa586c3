"""What a sequential Kriging design saves between steps."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from doeservice.engine.strategies.infill.pilot import PilotedProgress
from doeservice.engine.strategies.sequential_kriging.findings import (
    SequentialKrigingStep,
    cross_validated_error,
)
from doeservice.engine.strategies.sequential_kriging.selection import Pick
from doeservice.engine.strategies.sequential_kriging.surrogates import Guide


class EarlyStop(BaseModel):
    """A stopping rule that was met, with the results and the budget of that moment."""

    reason: str
    explanation: str
    results: int
    budget: int


class Progress(PilotedProgress):
    steps: list[SequentialKrigingStep] = []
    # The logarithm of the last step's criterion in the responses' own units, unless it was 0.
    log_criterion: float | None = None
    early_stop: EarlyStop | None = None

    def record(
        self, guides: Sequence[Guide], picks: Sequence[Pick], first_number: int, results: int
    ) -> SequentialKrigingStep:
        """Add the step in which these guides chose the scenarios from that number on."""
        previous, self.log_criterion = self.log_criterion, _log_criterion(guides, picks[0])
        improvement = None
        has_learnt = bool(self.steps) and results > self.steps[-1].results
        if has_learnt and previous is not None and self.log_criterion is not None:
            # Van Beers' thesis, chapter 4, eq. 13.
            improvement = float(abs(np.expm1(min(self.log_criterion - previous, 700))))
        step = SequentialKrigingStep(
            results=results,
            chosen=list(range(first_number, first_number + len(picks))),
            chosen_by=[pick.ground for pick in picks],
            criterion=picks[0].best_score,
            relative_improvement=improvement,
            errors=[cross_validated_error(guide) for guide in guides],
        )
        self.steps.append(step)
        self.starts |= {guide.response.name: guide.model.warm_start for guide in guides}
        return step


def _log_criterion(guides: Sequence[Guide], pick: Pick) -> float | None:
    """Scores are shares of variances that change from step to step, so those are put back."""
    if pick.best_score <= 0:
        return None
    units = [np.log(guide.response_variance) + 2 * np.log(guide.model.scale) for guide in guides]
    return float(np.log(pick.best_score) + np.mean(units))
