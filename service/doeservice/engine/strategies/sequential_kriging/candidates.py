"""The points among which a sequential design chooses: a pilot first, then candidates."""

from collections.abc import Collection

import numpy as np

from doeservice.engine.constraints import Region
from doeservice.engine.designs.space_filling.hypercube import hypercube
from doeservice.engine.designs.space_filling.hypercube_search import maximin_hypercube
from doeservice.engine.sampling.cells import feasible_cells, feasible_count
from doeservice.engine.sampling.moves import toward
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.schema import Floats
from doeservice.engine.space import Space, point_key
from doeservice.engine.study import Study

CANDIDATE_COUNT = 512

# Candidates are drawn from a slightly larger box and pulled back, so that some lie on its faces.
_OVERHANG = 0.03
_SHARE_ON_FACES = 0.1
_COUNTLESS = 10**12


def dimension(space: Space) -> int:
    """The number of factors, with a categorical one counting for its levels less one."""
    return int(np.where(space.is_categorical, space.level_counts - 1, 1).sum())


def pilot_size(space: Space, budget: int) -> int:
    """A third of the budget, kept between 2k + 2 and 10k scenarios."""
    k = dimension(space)
    return min(budget, max(2 * k + 2, min(budget // 3, 10 * k)))


def pilot_points(study: Study, size: int, rng: np.random.Generator) -> Floats:
    """A maximin Latin hypercube (size, k) that reaches both bounds, as far as constraints allow."""
    space = study.space
    if study.constraints:
        sampler, size = Sampler(study, bounds_only=True), feasible_count(study.region, size)
        return hypercube(sampler, np.empty((0, len(space))), size, "maximin", "ends", rng)
    ranks = maximin_hypercube(size, len(space), rng)
    centered = (ranks + 0.5) / size
    stretched = ranks / (size - 1) if size > 1 else centered
    return space.from_unit(np.where(space.is_categorical, centered, stretched))


def grid_size(region: Region) -> int | None:
    """The number of feasible scenarios, or None if no design could use them up."""
    count = feasible_count(region, _COUNTLESS)
    return count if count < _COUNTLESS else None


def candidate_points(study: Study, taken: Collection[str], rng: np.random.Generator) -> Floats:
    """Up to `CANDIDATE_COUNT` different feasible points (c, k) whose keys are not taken."""
    space, size = study.space, grid_size(study.region)
    # Random draws could miss the last free points of a grid.
    is_small = size is not None and size <= CANDIDATE_COUNT + 2 * len(taken)
    if is_small and (cells := feasible_cells(study.region)) is not None:
        points = rng.permutation(cells)
    else:
        strata = np.tile(np.arange(CANDIDATE_COUNT), (len(space), 1))
        unit = (rng.permuted(strata, axis=1) + rng.random(strata.shape)).T / CANDIDATE_COUNT
        points = space.from_unit(np.clip(unit * (1 + 2 * _OVERHANG) - _OVERHANG, 0, 1))
        if study.constraints:
            points = _into_region(study, points, rng)
    return untaken(points, taken)[:CANDIDATE_COUNT]


def untaken(points: Floats, taken: Collection[str]) -> Floats:
    """Those of the points (n, k) whose keys are not taken, each once."""
    rows = {point_key(point): row for row, point in enumerate(points)}
    return points[[row for key, row in rows.items() if key not in taken]]


def _into_region(study: Study, points: Floats, rng: np.random.Generator) -> Floats:
    """The points (c, k) with the infeasible ones drawn again. Some of those go to a face."""
    feasible = Sampler(study, bounds_only=True).redraw(points, rng)
    rows = rng.random(len(points)) < _SHARE_ON_FACES
    feasible[rows] = toward(study.region, feasible[rows], points[rows], rng)
    return feasible
