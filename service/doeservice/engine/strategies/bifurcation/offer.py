"""Which scenarios to ask for now, within a budget."""

from math import ceil, log2

import numpy as np

from doeservice.engine.errors import listing
from doeservice.engine.method import Step, Stop
from doeservice.engine.schema import Floats
from doeservice.engine.strategies.bifurcation.search import Search

# More factor values than this wait for the next step, which bounds its memory.
_VALUES_AT_ONCE = 5_000_000

_COMPLETE = Stop("complete", "Every factor is either isolated or in a group that does not matter.")
_OUT_OF_BUDGET = Stop(
    "max_scenarios", "The budget has no room for another split. Raise `max_scenarios` to go on."
)


def next_step(search: Search, budget: float) -> Step:
    """Split all the open groups side by side, with at most `budget` new scenarios."""
    cuts, state = search.cuts, search.cuts.to_state()
    points, is_cut_short = _affordable_points(search, budget)
    if points:
        return Step(np.array(points), state, awaits="none" if is_cut_short else "any")

    statuses = {cuts.status(cut) for split in search.splits for cut in split.cuts}
    if "running" in statuses:
        return Step(state=state, awaits="any")
    if "new" in statuses:
        return Step(state=state, awaits="any", stop=_OUT_OF_BUDGET)
    if search.stuck:
        return Step(state=state, awaits="any", blocked=why_stuck(search))
    return Step(state=state, awaits="any", stop=_COMPLETE)


def why_stuck(search: Search) -> str:
    cuts, group = search.cuts, search.stuck[0]
    lost = {
        scenario.number
        for cut in cuts
        if group.start <= cut <= group.end
        for scenario in cuts.scenarios(cut)
        if scenario.is_lost
    }
    verb = "measure" if search.effects is None else "split"
    return (
        f"Screening cannot {verb} {cuts.row.describe(group)} without a scenario whose runs have "
        f"failed or been excluded (numbers: {listing(sorted(lost))}). Redo such a run, or report "
        "its result as an observation."
    )


def _affordable_points(search: Search, budget: float) -> tuple[list[Floats], bool]:
    """The points to add, and whether more are wanted than one step may hold.

    Each group keeps enough of the budget to isolate one factor before a smaller group gets any.
    Otherwise a tight budget would be spread over all the groups, and find nothing.
    """
    cuts = search.cuts
    scenarios_per_cut = 2 if cuts.mirror else 1
    points: dict[str, Floats] = {}
    for group, wanted in search.splits:
        for cut in wanted:
            if len(points) * cuts.row.whole.size >= _VALUES_AT_ONCE:
                return list(points.values()), True
            missing = cuts.missing_points(cut)
            if len(points) + len(missing.keys() - points.keys()) > budget:
                return list(points.values()), False
            points |= missing
        if wanted and cuts.row.is_signed(group):
            budget -= scenarios_per_cut * (ceil(log2(group.size)) - 1)
    return list(points.values()), False
