"""Designs to start the exchange from. Each can estimate the model."""

import numpy as np
from scipy.linalg import qr

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.designs.matrices.hadamard import hadamard, has_hadamard
from doeservice.engine.designs.optimal.exchange import Exchange
from doeservice.engine.designs.structure.regular import signs_of

_MAX_PATTERN = 1_024


def random_starts(
    exchange: Exchange, pool: Floats, size: int, count: int, rng: np.random.Generator
) -> Floats:
    """Designs (count, size, k) of points from `pool`, without repeats if it is large enough."""
    problem = exchange.problem
    unknown = problem.rows(pool) @ problem.unknown_directions(exchange.root)
    # With these on offer, there is always a choice of full rank.
    spanning = _spanning_rows(unknown)
    designs = []
    for _ in range(count):
        order = rng.permutation(len(pool))
        offered = np.union1d(order[: 2 * problem.width], spanning)
        weights = np.where(np.isin(offered, spanning), 0.1, 1) * rng.uniform(0.3, 1, len(offered))
        needed = offered[_spanning_rows(unknown[offered] * weights[:, None])]
        rows = np.resize(np.concatenate([needed, order[~np.isin(order, needed)]]), size)
        designs.append(pool[rng.permutation(rows)])
    return np.array(designs)


def orthogonal_starts(exchange: Exchange, size: int) -> Floats:
    """Two-level designs (s, size, k) that an exchange seldom finds, if they suit the model."""
    problem, space = exchange.problem, exchange.problem.space
    patterns = []
    if not len(problem.constrained) and len(space) < size <= _MAX_PATTERN:
        # Between multiples of four, a few rows more or less are still a good start.
        for order in sorted({size - size % 4, size + -size % 4}):
            if order > len(space) and has_hadamard(order):
                columns = hadamard(order)[:, 1 : len(space) + 1].astype(float)
                patterns.append(np.vstack([columns, -columns])[:size])
        if size.bit_count() == 1 and (masks := _unaliased_masks(exchange, size)):
            patterns.append(signs_of(np.arange(size), np.array(masks)))
    designs = [
        design
        for design in map(space.from_coded, patterns)
        if not problem.unknown_directions(problem.root_of(design)).size
    ]
    return np.array(designs).reshape(-1, size, len(space))


def _unaliased_masks(exchange: Exchange, size: int) -> list[int] | None:
    """For each factor the first column of Sylvester's matrix that keeps all terms apart."""
    terms = [column.term for column in exchange.problem.basis.columns]
    masks: list[int] = []
    taken = {0}
    for factor in range(len(exchange.problem.space)):
        completed = [sorted(term)[:-1] for term in terms if term and max(term) == factor]
        if any(factor in others for others in completed):
            return None
        rests = {int(np.bitwise_xor.reduce([0, *(masks[each] for each in t)])) for t in completed}
        free = (mask for mask in range(1, size) if taken.isdisjoint(mask ^ rest for rest in rests))
        if (mask := next(free, None)) is None:
            return None
        masks.append(mask)
        taken |= {mask ^ rest for rest in rests}
    return masks


def _spanning_rows(matrix: Floats) -> Integers:
    """The numbers of r rows of a matrix (m, r) that are far from dependent."""
    if not matrix.size:
        return np.empty(0, dtype=np.int64)
    return np.asarray(qr(matrix.T, mode="r", pivoting=True)[1][: matrix.shape[1]], dtype=np.int64)
