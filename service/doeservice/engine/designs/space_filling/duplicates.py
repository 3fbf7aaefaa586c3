"""Remove duplicate points from a design in which every factor is an integer or categorical."""

from collections import Counter, defaultdict
from math import lcm

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.sampling.cells import feasible_cells
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study.space import Space

_MAX_TRIES = 50_000
_TRIES_PER_POINT = 200
_DRAWS_PER_DUPLICATE = 20
_MAX_DRAWS = 100_000

_Cell = tuple[float, ...]


def distinct_points(
    sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int = 0
) -> Floats:
    """Feasible points (n, k), changed to be as many different ones as the region has.

    The first `fixed` rows stay. So do all repeats under a distribution, which they help to follow.
    """
    is_weighted = sampler.marginals.is_nonuniform.any() or sampler.copula is not None
    if is_weighted or not sampler.space.is_discrete.all():
        return points
    if not sampler.is_constrained_factor.any():
        return without_repeats(sampler.space, points, rng, fixed)
    cells: list[_Cell] = [tuple(point) for point in points.tolist()]
    counts = Counter(cells)
    if len(counts) < len(cells) and not sampler.is_constrained_factor.all():
        _swap_apart(
            cells, counts, len(cells), np.flatnonzero(~sampler.is_constrained_factor), rng, fixed
        )
    if repeats := len(cells) - len(counts):
        listed = feasible_cells(sampler.region)
        draws = min(_DRAWS_PER_DUPLICATE * repeats + len(cells), _MAX_DRAWS + len(cells))
        spare = sampler.draw(draws, rng) if listed is None else rng.permutation(listed)
        _replace_repeats(
            cells, counts, spare, np.flatnonzero(~sampler.is_constrained_factor), fixed
        )
    return np.array(cells)


def _replace_repeats(
    cells: list[_Cell], counts: Counter[_Cell], spare: Floats, kept: Integers, fixed: int
) -> None:
    """Put spare points (s, k) in the place of repeats: if possible, equal in the `kept` columns."""
    choices: list[list[int]] = [kept.tolist(), []]
    for columns in choices:
        free: defaultdict[_Cell, list[_Cell]] = defaultdict(list)
        for cell in dict.fromkeys(map(tuple, spare.tolist())):
            if not counts[cell]:
                free[tuple(cell[column] for column in columns)].append(cell)
        for row, cell in enumerate(cells[fixed:], start=fixed):
            if counts[cell] > 1 and (alike := free[tuple(cell[column] for column in columns)]):
                cells[row] = alike.pop()
                counts[cell] -= 1
                counts[cells[row]] += 1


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
        _swap_apart(cells, counts, wanted, np.arange(len(space)), rng, fixed)
    if len(counts) >= wanted:
        return np.array(cells)
    walk = space.shifted(space.low, _balanced_walk(space, size))
    if not fixed and space.has_equal_shares.all():
        return rng.permutation(walk)
    free = (cell for cell in dict.fromkeys(map(tuple, walk.tolist())) if cell not in counts)
    for row in range(fixed, size):
        if counts[cells[row]] > 1 and (replacement := next(free, None)):
            counts[cells[row]] -= 1
            cells[row] = replacement
    return np.array(cells)


def cell_count(space: Space, max_count: int) -> int:
    """How many different points the space has, counted up to `max_count`."""
    count = 1.0
    for level_count in space.level_counts.tolist():
        count = min(count * level_count, max_count)
    return int(count)


def _swap_apart(
    cells: list[_Cell],
    counts: Counter[_Cell],
    wanted: int,
    movable: Integers,
    rng: np.random.Generator,
    fixed: int,
) -> None:
    """Let repeated points trade values with others, in place, unless that adds to the repeats."""
    size = len(cells)
    tries = min(_MAX_TRIES, _TRIES_PER_POINT * (size - fixed))
    partners = rng.integers(fixed, size, tries).tolist()
    columns = rng.choice(movable, tries).tolist()
    suspects = [row for row in range(fixed, size) if counts[cells[row]] > 1]
    for partner, column in zip(partners, columns, strict=True):
        while suspects and counts[cells[suspects[-1]]] == 1:
            suspects.pop()
        if not suspects or len(counts) >= wanted:
            return
        row, before = suspects[-1], len(counts)
        _swap_values(cells, counts, row, partner, column)
        if len(counts) < before:
            _swap_values(cells, counts, row, partner, column)
        else:
            suspects.append(partner)


def _swap_values(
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
