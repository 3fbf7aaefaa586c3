"""Where a noisy bifurcation stands, and the runs that it needs next."""

from collections.abc import Sequence

import numpy as np

from doeservice.engine.method import Step, Stop
from doeservice.engine.strategies.bifurcation.findings import GroupStatus
from doeservice.engine.strategies.bifurcation.groups import (
    COMPLETE,
    OUT_OF_BUDGET,
    Split,
    affordable_points,
)
from doeservice.engine.strategies.bifurcation.noisy.observations import Evidence
from doeservice.engine.strategies.bifurcation.noisy.pilot import Given, run_pilot
from doeservice.engine.strategies.bifurcation.noisy.sequential_test import Rates
from doeservice.engine.strategies.bifurcation.noisy.tree import Piece, Tree
from doeservice.engine.strategies.bifurcation.wording import why_blocked

_AT_THE_CAP = Stop(
    "max_count", "Some tests reached the most runs allowed for a scenario without a decision."
)


class Screening:
    """`budget` is the number of scenarios that may still be added, and `count` the first look."""

    def __init__(
        self, evidence: Evidence, given: Sequence[Given], rates: Rates, count: int, budget: float
    ) -> None:
        self.evidence = evidence
        self.row = evidence.cuts.row
        self.given = given
        self.rates = rates
        self._budget = budget
        pilot = run_pilot(evidence, given)
        self.pilot = None if isinstance(pilot, str) else pilot
        if isinstance(pilot, str):
            self.root = Piece(self.row.whole, pilot)
            self._splits = [Split(self.row.whole, list(self.row.whole))]
        else:
            tree = Tree(evidence, pilot, rates, count, budget)
            self.root, self._splits = tree.root, tree.splits

    def pieces(self, status: GroupStatus) -> list[Piece]:
        return [piece for piece in self.root.walk() if piece.status == status]

    def next_step(self) -> Step:
        """The next round, for all the open groups side by side. No run may be open."""
        cuts = self.evidence.cuts
        points, _ = affordable_points(cuts, self._splits, self._budget)
        state = cuts.to_state()
        if points or self.evidence.wants_replications:
            offered = np.array(points).reshape(-1, self.row.whole.size)
            return Step(offered, state, observations=self.evidence.wanted)
        if self.pieces("open"):
            return Step(state=state, stop=OUT_OF_BUDGET)
        if self.pieces("blocked"):
            return Step(state=state, blocked=self.why_stuck())
        return Step(state=state, stop=_AT_THE_CAP if self.pieces("undecided") else COMPLETE)

    def why_stuck(self) -> str:
        group = self.pieces("blocked")[0].group
        return why_blocked("examine", self.row.describe(group), self.evidence.failing(group))
