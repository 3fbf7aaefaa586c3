"""The points among which a model chooses the next scenario."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from doeservice.engine.constraints import Region
from doeservice.engine.sampling.cells import feasible_cells, feasible_count
from doeservice.engine.sampling.moves import toward
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.schema import Floats
from doeservice.engine.space import Space, point_key
from doeservice.engine.study import Study

MOST_CANDIDATES = 512
_CANDIDATES_PER_FACTOR = 128

# Candidates are drawn from a slightly larger box and pulled back, so that some lie on its faces.
_OVERHANG = 0.02
# Likewise the targets, so that predictions at the bounds are not given up for the interior.
_TARGET_OVERHANG = 0.05
_SHARE_ON_FACES = 0.1
_COUNTLESS = 10**12


# Under constraints it takes a listing of the grid, and each choice of a scenario asks for it.
@lru_cache(maxsize=16)
def grid_size(region: Region) -> int | None:
    """The number of feasible scenarios, or None if no design could use them up."""
    count = feasible_count(region, _COUNTLESS)
    return count if count < _COUNTLESS else None


def candidate_points(
    study: Study, taken: Collection[str], rng: np.random.Generator, fewest: int = 0
) -> Floats:
    """Different feasible points (c, k) whose keys are not taken; more in more factors."""
    space, size = study.space, grid_size(study.region)
    count = min(max(_CANDIDATES_PER_FACTOR * len(space), fewest), MOST_CANDIDATES)
    # Random draws could miss the last free points of a grid.
    is_small = size is not None and size <= MOST_CANDIDATES + 2 * len(taken)
    if is_small and (cells := feasible_cells(study.region)) is not None:
        return untaken(rng.permutation(cells), taken)[:MOST_CANDIDATES]

    strata = np.tile(np.arange(count), (len(space), 1))
    unit = (rng.permuted(strata, axis=1) + rng.random(strata.shape)).T / count
    # Smooth responses are best learnt from points that crowd to the bounds, as Chebyshev's do.
    unit[::2] = np.where(space.is_categorical, unit[::2], (1 - np.cos(np.pi * unit[::2])) / 2)
    points = _overhanging(space, unit, _OVERHANG)
    return untaken(_into_region(study, points, rng) if study.constraints else points, taken)


def target_points(study: Study, rng: np.random.Generator) -> Floats:
    """Evenly spread feasible points (t, k), over which a prediction error can be averaged."""
    factor_count = len(study.space)
    unit = qmc.Sobol(factor_count, seed=rng).random_base2(min(7 + factor_count, 10))
    points = _overhanging(study.space, unit, _TARGET_OVERHANG)
    return Sampler(study, bounds_only=True).redraw(points, rng) if study.constraints else points


def untaken(points: Floats, taken: Collection[str]) -> Floats:
    """Those of the points (n, k) whose keys are not taken, each once."""
    rows = {point_key(point): row for row, point in enumerate(points)}
    return points[[row for key, row in rows.items() if key not in taken]]


def _overhanging(space: Space, unit: Floats, overhang: float) -> Floats:
    """Points for unit coordinates (n, k) of a larger box, pulled back onto the bounds."""
    stretched = np.clip(unit * (1 + 2 * overhang) - overhang, 0, 1)
    return space.from_unit(np.where(space.is_categorical, unit, stretched))


def _into_region(study: Study, points: Floats, rng: np.random.Generator) -> Floats:
    """The points (c, k) with the infeasible ones drawn again. Some of those go to a face."""
    feasible = Sampler(study, bounds_only=True).redraw(points, rng)
    rows = rng.random(len(points)) < _SHARE_ON_FACES
    feasible[rows] = toward(study.region, feasible[rows], points[rows], rng)
    return feasible
