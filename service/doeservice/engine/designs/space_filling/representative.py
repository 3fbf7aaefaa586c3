"""Even samples of a region on which no Latin hypercube lies, such as the simplex of a mixture.

A large random sample stands for the region. It is cut into equally likely cells, and the design
takes one point from each, so it is a stratified sample of any region.
"""

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.sampling.sampler import Sampler

_SAMPLE_SIZE = 2_048
_MIN_POINTS_PER_CELL = 8
_PASSES = 4


def representative_points(
    sampler: Sampler, existing: Floats, count: int, rng: np.random.Generator, *, is_random: bool
) -> Floats:
    """Feasible points (count, k) whose constrained factors follow the region's distribution.

    With `is_random`, each is a random point of its cell, so means are unbiased. Otherwise they also
    keep apart from each other and from the `existing` points (m, k), unless they are very many.
    """
    sample = sampler.draw(count * max(_SAMPLE_SIZE // count, _MIN_POINTS_PER_CELL), rng)
    unit, earlier = (
        sampler.marginals.scaled(each)[:, sampler.is_constrained_factor]
        for each in (sample, existing)
    )
    cells = rng.permuted(_cells(unit, np.arange(len(sample)), count), axis=1)
    is_searched = not is_random and len(sample) <= _SAMPLE_SIZE
    rows = _support_points(unit, cells, earlier) if is_searched else cells[:, 0]
    return np.asarray(sample[rng.permutation(rows)])


def _cells(unit: Floats, rows: Integers, count: int) -> Integers:
    """The rows in `count` cells of equal size (count, c), by halving along the widest factor."""
    if count == 1:
        return rows[None]
    rows = rows[np.argsort(unit[rows, unit[rows].std(axis=0).argmax()], kind="stable")]
    first = count // 2
    cut = first * len(rows) // count
    return np.vstack([_cells(unit, rows[:cut], first), _cells(unit, rows[cut:], count - first)])


def _support_points(unit: Floats, cells: Integers, earlier: Floats) -> Integers:
    """A row from each cell, chosen for a small energy distance between design and sample.

    That distance measures how well points represent a distribution (Mak and Joseph 2018).
    """
    distances, rows = scipy.spatial.distance.cdist(unit, unit), cells[:, 0].copy()
    to_sample = (len(rows) + len(earlier)) * distances.mean(axis=1)
    to_design = distances[rows].sum(axis=0) + scipy.spatial.distance.cdist(earlier, unit).sum(
        axis=0
    )
    for _ in range(_PASSES):
        for position, cell in enumerate(cells):
            to_design -= distances[rows[position]]
            rows[position] = cell[(to_sample[cell] - to_design[cell]).argmin()]
            to_design += distances[rows[position]]
    return rows
