"""Which new scenarios to ask for now, within a budget."""

from collections.abc import Iterable
from math import ceil, log2
from typing import NamedTuple

from doeservice.engine.method import Stop
from doeservice.engine.schema import Floats
from doeservice.engine.strategies.bifurcation.cuts import Cuts
from doeservice.engine.strategies.bifurcation.row import Group

# More factor values than this wait for the next step, which bounds its memory.
_VALUES_AT_ONCE = 5_000_000

COMPLETE = Stop("complete", "Every factor is either isolated or in a group that does not matter.")
OUT_OF_BUDGET = Stop(
    "max_scenarios", "The budget has no room for another split. Raise `max_scenarios` to go on."
)


class Split(NamedTuple):
    """A group that is still open, and the cuts that it needs next: none if they are all lost."""

    group: Group
    cuts: list[int]


def affordable_points(
    cuts: Cuts, splits: Iterable[Split], budget: float
) -> tuple[list[Floats], bool]:
    """The points to add, and whether more are wanted than one step may hold.

    The splits come most urgent first, and each keeps enough of the budget to isolate one factor
    before the next gets any. Otherwise a tight budget would be spread thin, and find nothing.
    """
    scenarios_per_cut = 2 if cuts.mirror else 1
    points: dict[str, Floats] = {}
    for group, wanted in splits:
        for cut in wanted:
            if len(points) * cuts.row.whole.size >= _VALUES_AT_ONCE:
                return list(points.values()), True
            missing = cuts.missing_points(cut)
            if missing and len(points) + len(missing.keys() - points.keys()) > budget:
                return list(points.values()), False
            points |= missing
        if wanted and cuts.row.is_signed(group):
            budget -= scenarios_per_cut * max(ceil(log2(group.size)) - 1, 0)
    return list(points.values()), False
