"""Latin hypercubes whose closest two points are far apart."""

import numpy as np

from doeservice.engine.core.schema import Integers
from doeservice.engine.designs.distances import Metric
from doeservice.engine.designs.space_filling.exchange import spread
from doeservice.engine.designs.space_filling.lattice import lattice_hypercube

# With fewer points or more factors, the exchange does as well from a random start.
_MIN_LATTICE_POINTS = 50
MAX_LATTICE_FACTORS = 20


def random_hypercube(size: int, factor_count: int, rng: np.random.Generator) -> Integers:
    """Ranks of shape (size, factor_count), each column a random permutation of 0..size-1."""
    return rng.permuted(np.tile(np.arange(size)[:, None], factor_count), axis=0)


def maximin_hypercube(size: int, factor_count: int, rng: np.random.Generator) -> Integers:
    """Ranks like those of `random_hypercube`, with a large smallest distance between the rows.

    The effort is bounded by counts, so the same stream always gives the same design.
    """
    metric = Metric(np.zeros(factor_count, dtype=bool))
    start = starting_hypercube(size, factor_count, rng)
    return spread(start.astype(float), metric, rng).astype(np.int64)


def starting_hypercube(size: int, factor_count: int, rng: np.random.Generator) -> Integers:
    """The best ranks that can be had without comparing all pairs of points."""
    if size >= _MIN_LATTICE_POINTS and factor_count <= MAX_LATTICE_FACTORS:
        lattice = lattice_hypercube(size, factor_count, rng)
        if lattice is not None:
            return lattice
    return random_hypercube(size, factor_count, rng)
