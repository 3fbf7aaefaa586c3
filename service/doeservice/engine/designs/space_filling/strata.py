"""The values that each factor takes in a Latin hypercube, before they are paired into points."""

from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.designs.measuring import strata_of
from doeservice.engine.sampling.marginals import Marginals

# Where in its stratum a value lies. `outward` runs from the bottom of the first stratum to the top
# of the last, which widens every distance and covers the whole range. `ends` does the same with
# the levels of a factor that has more of them than there are scenarios.
Placement: TypeAlias = Literal["center", "random", "outward", "ends"]

# Keeps rounding from carrying a value into the next stratum.
_MARGIN = 1e-4
# With a power of 1 the values would be simple fractions, on the edges of a larger design's strata.
_OUTWARD_POWER = 1.01


def missing_values(
    marginals: Marginals,
    existing: Floats,
    size: int,
    placement: Placement,
    rng: np.random.Generator,
) -> Floats:
    """The values (size - m, k), each column ascending, that best complete the points (m, k)."""
    space, count = marginals.space, size - len(existing)
    offsets = _offsets(marginals, size, placement, rng)
    candidates = marginals.points((np.arange(size)[:, None] + offsets) / size)
    if not len(existing):
        return candidates
    taken = strata_of(marginals.scaled(existing), size)
    is_even = space.has_equal_shares & ~marginals.is_nonuniform
    values = np.empty((count, len(space)))
    for column in range(len(space)):
        if not space.is_discrete[column]:
            free = np.setdiff1d(np.arange(size), taken[:, column])
            values[:, column] = candidates[_evenly(free, count), column]
        elif space.level_counts[column] <= size and is_even[column]:
            grid = space.factors[column].grid
            numbers = (grid.position(existing[:, column]) - grid.first).astype(np.int64)
            used = np.bincount(numbers, minlength=int(space.level_counts[column]))
            values[:, column] = grid.at(grid.first + _least_used(used, count).astype(float))
        else:
            free = _unmatched(candidates[:, column], existing[:, column])
            values[:, column] = candidates[_evenly(free, count), column]
    return values


def missing_quantiles(sample: Floats, existing: Floats, size: int) -> Floats:
    """Like `missing_values`, for the middles of the strata of a sample's columns (s, k)."""
    candidates = np.sort(sample, axis=0)[_evenly(np.arange(len(sample)), size)]
    columns = [
        column[_evenly(_unmatched(column, old), size - len(existing))]
        for column, old in zip(candidates.T, existing.T, strict=True)
    ]
    return np.column_stack(columns)


def _offsets(
    marginals: Marginals, size: int, placement: Placement, rng: np.random.Generator
) -> Floats:
    """Each value's place within its stratum, in [0, 1]; shape (size, k)."""
    space = marginals.space
    if placement == "random":
        offsets = rng.uniform(_MARGIN, 1 - _MARGIN, (size, len(space)))
        # Levels stay balanced only if a column's values are evenly spaced.
        return np.where(space.is_discrete, offsets[0], offsets)
    if placement != "center" and size > 1:
        outward = np.linspace(0, 1, size) ** _OUTWARD_POWER
        outward[1:-1] = outward[1:-1].clip(_MARGIN, 1 - _MARGIN)
        # A distribution's bounds may lie so far out that a scenario there would be no sample of it.
        stretches = ~space.is_discrete if placement == "outward" else space.level_counts > size
        return np.where(stretches & ~marginals.is_nonuniform, outward[:, None], 0.5)
    return np.full((size, len(space)), 0.5)


def _evenly(choices: Integers, count: int) -> Integers:
    """So many of the choices, at even steps through them."""
    return choices[(2 * np.arange(count) + 1) * len(choices) // (2 * count)]


def _least_used(used: Integers, count: int) -> Integers:
    """The `count` levels, ascending, whose use evens out the counts in `used`."""
    added = np.zeros_like(used)
    while remaining := count - int(added.sum()):
        totals = used + added
        lowest = np.flatnonzero(totals == totals.min())
        if remaining < len(lowest):
            added[_evenly(lowest, remaining)] += 1
        else:
            room = totals[totals > totals.min()].min(initial=totals.min() + count) - totals.min()
            added[lowest] += min(room, remaining // len(lowest))
    return np.repeat(np.arange(len(used)), added)


def _unmatched(candidates: Floats, existing: Floats) -> Integers:
    """The positions in the ascending `candidates` that are left when each old value takes one."""
    existing = np.sort(existing)
    # An old value takes the first candidate that is not below it, or else the next free one.
    order = np.arange(len(existing))
    wanted = np.searchsorted(candidates, existing)
    taken = np.maximum.accumulate(wanted - order) + order
    return np.setdiff1d(np.arange(len(candidates)), taken)
