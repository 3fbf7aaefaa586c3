"""Where a deterministic bifurcation stands, worked out afresh from the results so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doeservice.engine.method import Step
from doeservice.engine.strategies.bifurcation.cuts import Cuts
from doeservice.engine.strategies.bifurcation.effects import Effects
from doeservice.engine.strategies.bifurcation.offer import (
    COMPLETE,
    OUT_OF_BUDGET,
    Split,
    affordable_points,
)
from doeservice.engine.strategies.bifurcation.row import Group, between
from doeservice.engine.strategies.bifurcation.wording import why_blocked
from doeservice.engine.study import Study


@dataclass(frozen=True)
class Search:
    cuts: Cuts
    # None until both extreme scenarios have results.
    effects: Effects | None
    # The most urgent first.
    splits: list[Split]

    @property
    def stuck(self) -> list[Group]:
        """The groups that cannot be split until a run is mended."""
        return [split.group for split in self.splits if not split.cuts]

    def next_step(self, budget: float) -> Step:
        """Split all the open groups side by side, with at most `budget` new scenarios."""
        state = self.cuts.to_state()
        points, is_cut_short = affordable_points(self.cuts, self.splits, budget)
        if points:
            return Step(np.array(points), state, awaits="none" if is_cut_short else "any")

        statuses = {self.cuts.status(cut) for split in self.splits for cut in split.cuts}
        if "running" in statuses:
            return Step(state=state, awaits="any")
        if "new" in statuses:
            return Step(state=state, awaits="any", stop=OUT_OF_BUDGET)
        if self.stuck:
            return Step(state=state, awaits="any", blocked=self.why_stuck())
        return Step(state=state, awaits="any", stop=COMPLETE)

    def why_stuck(self) -> str:
        group = self.stuck[0]
        lost = {
            scenario.number
            for cut in self.cuts
            if group.start <= cut <= group.end
            for scenario in self.cuts.scenarios(cut)
            if self.cuts.is_lost(scenario)
        }
        verb = "measure" if self.effects is None else "split"
        return why_blocked(verb, self.cuts.row.describe(group), lost)


def survey(cuts: Cuts, study: Study, thresholds: Sequence[float | None]) -> Search:
    """Use every cut that has results, whenever and why ever it was simulated."""
    whole = cuts.row.whole
    extremes = [cuts.status(cut) for cut in whole]
    if extremes != ["done", "done"]:
        return Search(cuts, None, [Split(whole, [] if "lost" in extremes else list(whole))])

    while True:
        statuses = {cut: cuts.status(cut) for cut in cuts}
        done = [cut for cut, status in statuses.items() if status == "done"]
        running = [cut for cut, status in statuses.items() if status == "running"]
        effects = Effects(cuts, done, study, thresholds)
        splits = [
            Split(group, _next_cuts(cuts, group, between(running, group)))
            for group in _open_groups(cuts, effects)
        ]
        # A cut that is looked at for the first time may have been observed elsewhere.
        if not any(cuts.status(cut) == "done" for split in splits for cut in split.cuts):
            return Search(cuts, effects, splits)


def _open_groups(cuts: Cuts, effects: Effects) -> list[Group]:
    """Groups of mixed signs, which may hide any effect; then the others, largest first."""
    groups = [group for group in effects.leaves if group.size > 1]
    unsigned = [group for group in groups if not cuts.row.is_signed(group)]
    signed = [
        group for group in groups if cuts.row.is_signed(group) and effects.matter(group).any()
    ]
    return unsigned + sorted(signed, key=effects.share, reverse=True)


def _next_cuts(cuts: Cuts, group: Group, running: list[int]) -> list[int]:
    # The borders between blocks are needed whatever the results will be.
    borders = between(cuts.row.borders, group)
    if wanted := [cut for cut in borders if cuts.status(cut) != "lost"]:
        return wanted
    if running:
        return running
    for cut in cuts.row.possible_cuts(group):
        if cuts.status(cut) != "lost":
            return [cut]
    return []
