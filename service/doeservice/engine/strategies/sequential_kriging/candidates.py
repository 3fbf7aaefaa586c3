"""The points among which a sequential design chooses: a pilot first, then candidates."""

from collections.abc import Collection
from math import prod

import numpy as np

from doeservice.engine.designs.space_filling.hypercube_search import maximin_hypercube
from doeservice.engine.schema import Floats
from doeservice.engine.space import Space, point_key

CANDIDATE_COUNT = 512

# Candidates are drawn from a slightly larger box and pulled back, so that some lie on its faces.
_OVERHANG = 0.03


def dimension(space: Space) -> int:
    """The number of factors, with a categorical one counting for its levels less one."""
    return int(np.where(space.is_categorical, space.level_counts - 1, 1).sum())


def pilot_size(space: Space, budget: int) -> int:
    """A third of the budget, kept between 2k + 2 and 10k scenarios."""
    k = dimension(space)
    return min(budget, max(2 * k + 2, min(budget // 3, 10 * k)))


def pilot_points(space: Space, size: int, rng: np.random.Generator) -> Floats:
    """A maximin Latin hypercube (size, k) that reaches both bounds of every factor."""
    ranks = maximin_hypercube(size, len(space), rng)
    centered = (ranks + 0.5) / size
    stretched = ranks / (size - 1) if size > 1 else centered
    return space.from_unit(np.where(space.is_categorical, centered, stretched))


def grid_size(space: Space) -> int | None:
    """The number of possible scenarios, or None if a factor is continuous."""
    return prod(int(count) for count in space.level_counts) if space.is_discrete.all() else None


def candidate_points(space: Space, taken: Collection[str], rng: np.random.Generator) -> Floats:
    """Up to `CANDIDATE_COUNT` different points (c, k) whose keys are not taken."""
    size = grid_size(space)
    # Random draws could miss the last free points of a grid.
    if size is not None and size <= CANDIDATE_COUNT + 2 * len(taken):
        points = rng.permutation(_whole_grid(space))
    else:
        strata = np.tile(np.arange(CANDIDATE_COUNT), (len(space), 1))
        unit = (rng.permuted(strata, axis=1) + rng.random(strata.shape)).T / CANDIDATE_COUNT
        points = space.from_unit(np.clip(unit * (1 + 2 * _OVERHANG) - _OVERHANG, 0, 1))
    return untaken(points, taken)[:CANDIDATE_COUNT]


def untaken(points: Floats, taken: Collection[str]) -> Floats:
    """Those of the points (n, k) whose keys are not taken, each once."""
    rows = {point_key(point): row for row, point in enumerate(points)}
    return points[[row for key, row in rows.items() if key not in taken]]


def _whole_grid(space: Space) -> Floats:
    steps = np.indices(space.level_counts.astype(int).tolist()).reshape(len(space), -1).T
    return space.low + steps
