"""The feasible points of a region in which every factor is an integer or categorical."""

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.study.constraints import Region

# Bounds the values that a listing holds at once, and those that it handles in all.
_MAX_VALUES = 4_000_000
_MAX_VALUES_HANDLED = 200_000_000
# Of a level: what rounding may take from a limit.
_ROUNDING = 1e-9


def feasible_count(region: Region, most: int) -> int:
    """How many different points the region has, counted up to `most`.

    A region that is too large to list is taken to have that many.
    """
    space, is_bound = region.space, region.is_bound
    if not space.is_discrete.all():
        return most
    cells = _listing(region, np.flatnonzero(is_bound)) if is_bound.any() else space.low[None]
    count = float(most if cells is None else len(cells))
    for level_count in space.level_counts[~is_bound].tolist():
        count = min(count * level_count, most)
    return int(min(count, most))


def feasible_cells(region: Region) -> Floats | None:
    """All the points (n, k), or None if a factor is continuous or they are too many to list."""
    if not region.space.is_discrete.all():
        return None
    return _listing(region, np.argsort(~region.is_bound, kind="stable"))


@np.errstate(over="ignore")
def _listing(region: Region, columns: Integers) -> Floats | None:
    """The feasible points with the other columns at low.

    The columns get their values in turn: those that the columns to come could still make up for.
    """
    space, matrix = region.space, region.matrix
    least = np.minimum(matrix * space.low, matrix * space.high)
    cells, slack = space.low[None].copy(), (region.limits - least.sum(axis=1))[None]
    handled = 0.0
    for column in columns:
        rates = matrix[:, column]
        slack = slack + least[:, column]
        highest = (slack[:, rates > 0] / rates[rates > 0]).min(axis=1, initial=space.high[column])
        lowest = (slack[:, rates < 0] / rates[rates < 0]).max(axis=1, initial=space.low[column])
        first = np.ceil(lowest - _ROUNDING)
        widths = np.maximum(np.floor(highest + _ROUNDING) - first + 1, 0)
        held = widths.sum() * (len(space) + len(rates))
        handled += held
        if held > _MAX_VALUES or handled > _MAX_VALUES_HANDLED:
            return None
        parents = np.repeat(np.arange(len(cells)), widths.astype(np.int64))
        cells = cells[parents]
        cells[:, column] = first[parents] + np.arange(len(cells)) - parents.searchsorted(parents)
        slack = slack[parents] - np.outer(cells[:, column], rates)
    return cells[region.contains(cells)] + 0.0
