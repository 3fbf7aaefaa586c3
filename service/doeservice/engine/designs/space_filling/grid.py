"""Keep the points of a design different when every factor is an integer or categorical."""

from collections import Counter
from math import lcm

import numpy as np

from doeservice.engine.schema import Floats, Integers
from doeservice.engine.space import Space

_MOST_TRIES = 50_000
_TRIES_A_POINT = 200

_Cell = tuple[float, ...]


def without_repeats(
    space: Space, points: Floats, rng: np.random.Generator, fixed: int = 0
) -> Floats:
    """The points (n, k), changed to hold n different ones, or else the whole grid.

    The first `fixed` rows stay. Levels are used as often as before wherever a way is found.
    """
    size = len(points)
    wanted = cell_count(space, size)
    cells: list[_Cell] = [tuple(point) for point in points.tolist()]
    counts = Counter(cells)
    if len(counts) < wanted:
        _swap_apart(cells, counts, wanted, rng, fixed)
    if len(counts) >= wanted:
        return np.array(cells)
    walk = space.low + _balanced_walk(space, size)
    if not fixed and not space.is_log.any():
        return rng.permutation(walk)
    free = (cell for cell in dict.fromkeys(map(tuple, walk.tolist())) if cell not in counts)
    for row in range(fixed, size):
        if counts[cells[row]] > 1 and (replacement := next(free, None)):
            counts[cells[row]] -= 1
            cells[row] = replacement
    return np.array(cells)


def cell_count(space: Space, most: int) -> int:
    """How many different points the space has, counted up to `most`."""
    count = 1.0
    for level_count in space.level_counts.tolist():
        count = min(count * level_count, most)
    return int(count)


def _swap_apart(
    cells: list[_Cell], counts: Counter[_Cell], wanted: int, rng: np.random.Generator, fixed: int
) -> None:
    """Let repeated points trade values with others, in place, unless that adds to the repeats."""
    size, factor_count = len(cells), len(cells[0])
    tries = min(_MOST_TRIES, _TRIES_A_POINT * (size - fixed))
    partners = rng.integers(fixed, size, tries).tolist()
    columns = rng.integers(factor_count, size=tries).tolist()
    suspects = [row for row in range(fixed, size) if counts[cells[row]] > 1]
    for partner, column in zip(partners, columns, strict=True):
        while suspects and counts[cells[suspects[-1]]] == 1:
            suspects.pop()
        if not suspects or len(counts) >= wanted:
            return
        row, before = suspects[-1], len(counts)
        _trade(cells, counts, row, partner, column)
        if len(counts) < before:
            _trade(cells, counts, row, partner, column)
        else:
            suspects.append(partner)


def _trade(
    cells: list[_Cell], counts: Counter[_Cell], first: int, second: int, column: int
) -> None:
    for row, value in ((first, cells[second][column]), (second, cells[first][column])):
        old = cells[row]
        cells[row] = (*old[:column], value, *old[column + 1 :])
        counts[cells[row]] += 1
        counts[old] -= 1
        if not counts[old]:
            del counts[old]


def _balanced_walk(space: Space, size: int) -> Integers:
    """Level numbers (size, k) that are balanced, and visit every cell before any cell twice.

    Each column cycles through its levels, and slips by one whenever it is back in step with the
    columns before it.
    """
    steps = np.arange(size)
    columns, period = [], 1
    for level_count in map(int, space.level_counts.tolist()):
        position = steps % min(period * level_count, size)
        columns.append((position + position // min(lcm(period, level_count), size)) % level_count)
        period = min(period * level_count, size)
    return np.column_stack(columns)
