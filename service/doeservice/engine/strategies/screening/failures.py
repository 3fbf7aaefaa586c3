"""Which factor values the failed runs of a screening have in common."""

from collections.abc import Iterator

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.strategies.screening.designs import SearchLevels

# The chance of blaming any value for failures that fall at random.
_FALSE_ALARM = 0.01
_MAX_SHARED_VALUES = 3


def failing_levels(
    levels: SearchLevels, points: Floats, has_failed: Booleans
) -> Iterator[tuple[int, float]]:
    """The columns and values at which all rows (n, k) have failed, beyond what chance allows."""
    if not has_failed.any() or has_failed.all():
        return
    candidates: list[tuple[int | None, Floats]] = [(None, levels.low), (None, levels.high)]
    for column in levels.unordered:
        candidates += [
            (column, np.full(points.shape[1], value)) for value in levels.of(column)[1:-1]
        ]
    for only, values in candidates:
        is_at_value = points == values
        counts = is_at_value.sum(axis=0)
        never_succeeds = ~is_at_value[~has_failed].any(axis=0) & (counts > 0)
        rate_elsewhere = (has_failed.sum() - counts + 1) / (len(points) - counts + 2)
        for column in np.flatnonzero(never_succeeds).tolist():
            chance = 2 * points.shape[1] * rate_elsewhere[column] ** counts[column]
            if only in (None, column) and chance < _FALSE_ALARM:
                yield column, float(values[column])


def levels_without(levels: SearchLevels, column: int, failing: float) -> list[float]:
    """The factor's levels, with the middle of its range in place of a bound at which runs fail."""
    space = levels.space
    kept = [value for value in levels.of(column) if value != failing]
    middle = float(space.center()[column])
    is_bound = failing in (space.low[column], space.high[column])
    if is_bound and not space.is_categorical[column] and middle not in (failing, *kept):
        kept.append(middle)
    return sorted(kept)


def shared_values(failed: Floats, succeeded: Floats) -> dict[int, float]:
    """By column, a few values that all failed rows (f, k) have, and no successful row (s, k)."""
    shared = np.flatnonzero((failed == failed[0]).all(axis=0)).tolist()
    chosen: dict[int, float] = {}
    while len(succeeded) and shared and len(chosen) < _MAX_SHARED_VALUES:
        column = shared[int((succeeded[:, shared] == failed[0, shared]).sum(axis=0).argmin())]
        chosen[column] = float(failed[0, column])
        succeeded = succeeded[succeeded[:, column] == chosen[column]]
    # A handful of rows share some values by chance.
    is_chance = failed.shape[1] * 2.0 ** (1 - len(failed)) > 1
    return {} if len(succeeded) or is_chance else dict(sorted(chosen.items()))
