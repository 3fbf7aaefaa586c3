"""Where a bifurcation stands, worked out afresh from the results so far."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from doeservice.engine.strategies.bifurcation.cuts import Cuts, Group
from doeservice.engine.strategies.bifurcation.effects import Effects


class Split(NamedTuple):
    """A group that is still open, and the cuts that it needs next: none if they are all lost."""

    group: Group
    cuts: list[int]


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


def survey(cuts: Cuts, responses: Sequence[str], threshold: float | None) -> Search:
    """Use every cut that has results, whenever and why ever it was simulated."""
    whole = cuts.row.whole
    extremes = [cuts.status(cut) for cut in whole]
    if extremes != ["done", "done"]:
        return Search(cuts, None, [Split(whole, [] if "lost" in extremes else list(whole))])

    while True:
        statuses = {cut: cuts.status(cut) for cut in cuts}
        done = [cut for cut, status in statuses.items() if status == "done"]
        running = [cut for cut, status in statuses.items() if status == "running"]
        effects = Effects(cuts, done, responses, threshold)
        splits = [
            Split(group, _next_cuts(cuts, group, between(running, group)))
            for group in _open_groups(cuts, effects)
        ]
        # A cut that is looked at for the first time may have been observed elsewhere.
        if not any(cuts.status(cut) == "done" for split in splits for cut in split.cuts):
            return Search(cuts, effects, splits)


def between(cuts: list[int], group: Group) -> list[int]:
    """Those of the sorted cuts that would split the group."""
    return cuts[bisect_right(cuts, group.start) : bisect_left(cuts, group.end)]


def _open_groups(cuts: Cuts, effects: Effects) -> list[Group]:
    """Groups with an unknown sign, which may hide any effect; then the others, largest first."""
    groups = [group for group in effects.leaves if group.size > 1]
    unsigned = [group for group in groups if not cuts.row.is_signed(group)]
    signed = [
        group for group in groups if cuts.row.is_signed(group) and effects.matter(group).any()
    ]
    return unsigned + sorted(signed, key=effects.share, reverse=True)


def _next_cuts(cuts: Cuts, group: Group, running: list[int]) -> list[int]:
    # A factor of unknown sign needs a cut on either side, whatever the results will be.
    apart = range(max(group.start + 1, cuts.row.signed_count), group.end)
    if wanted := [cut for cut in apart if cuts.status(cut) != "lost"]:
        return wanted
    if running:
        return running
    for cut in cuts.row.possible_cuts(group):
        if cuts.status(cut) != "lost":
            return [cut]
    return []
