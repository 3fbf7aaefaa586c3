"""The feasible points of a region in which every factor is discrete."""

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.study.constraints import Region

# Limits on the values that an enumeration holds at once, and on those that it handles in total.
_MAX_VALUES = 4_000_000
_MAX_VALUES_HANDLED = 200_000_000
# The rounding error allowed in a limit, as a fraction of the step between two levels.
_ROUNDING = 1e-9


def feasible_count(region: Region, max_count: int) -> int:
    """The number of different feasible points, counted up to `max_count`.

    A region that is too large to enumerate is assumed to have `max_count` points.
    """
    space, is_constrained_factor = region.space, region.is_constrained_factor
    if not space.is_discrete.all():
        return max_count
    cells = (
        _enumerate(region, np.flatnonzero(is_constrained_factor))
        if is_constrained_factor.any()
        else space.low[None]
    )
    count = float(max_count if cells is None else len(cells))
    for level_count in space.level_counts[~is_constrained_factor].tolist():
        count = min(count * level_count, max_count)
    return int(min(count, max_count))


def feasible_cells(region: Region) -> Floats | None:
    """All the points (n, k), or None if a factor is continuous or they are too many to list."""
    if not region.space.is_discrete.all():
        return None
    return _enumerate(region, np.argsort(~region.is_constrained_factor, kind="stable"))


@np.errstate(over="ignore")
def _enumerate(region: Region, columns: Integers) -> Floats | None:
    """The feasible points in which only `columns` vary, and the other factors are at low.

    Each column in turn takes every value for which the later columns can still be feasible.
    """
    space, matrix = region.space, region.matrix
    min_terms = np.minimum(matrix * space.low, matrix * space.high)
    cells, slack = space.low[None].copy(), (region.limits - min_terms.sum(axis=1))[None]
    handled = 0.0
    for column in columns:
        rates = matrix[:, column]
        slack = slack + min_terms[:, column]
        highest = (slack[:, rates > 0] / rates[rates > 0]).min(axis=1, initial=space.high[column])
        lowest = (slack[:, rates < 0] / rates[rates < 0]).max(axis=1, initial=space.low[column])
        grid = space.factors[column].grid
        first = np.ceil(grid.position(lowest) - _ROUNDING)
        widths = np.maximum(np.floor(grid.position(highest) + _ROUNDING) - first + 1, 0)
        held = widths.sum() * (len(space) + len(rates))
        handled += held
        if held > _MAX_VALUES or handled > _MAX_VALUES_HANDLED:
            return None
        parents = np.repeat(np.arange(len(cells)), widths.astype(np.int64))
        cells = cells[parents]
        positions = first[parents] + np.arange(len(cells)) - parents.searchsorted(parents)
        cells[:, column] = grid.at(positions)
        slack = slack[parents] - np.outer(cells[:, column], rates)
    return cells[region.contains(cells)] + 0.0
