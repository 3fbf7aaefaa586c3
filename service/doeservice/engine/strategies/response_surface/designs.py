"""The local designs: resolution III for a plane, and a central composite for a quadratic."""

from itertools import product

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.matrices.hadamard import hadamard, next_hadamard_order
from doeservice.engine.strategies.response_surface.local_area import LocalArea
from doeservice.engine.strategies.response_surface.polynomials import (
    PolynomialOrder,
    model_rows,
    term_count,
)

# A prior this vague leaves a term that cannot be estimated with a huge prediction variance.
_PRIOR_VARIANCE = 1e7
_MAX_FACTORS_FOR_ALL_CORNERS = 7


def cube(factor_count: int) -> Floats:
    """The smallest orthogonal two-level design of resolution III, shape (n, k)."""
    size = 2 if factor_count == 1 else next_hadamard_order(factor_count + 1)
    return hadamard(size)[:, 1 : factor_count + 1].astype(float)


def classic_points(area: LocalArea, order: PolynomialOrder, *, with_cube: bool) -> Floats:
    """The centre, the cube, and for a quadratic the axial points, on the faces of the box."""
    count = len(area.space)
    parts = [np.zeros((1, count))]
    if with_cube:
        parts.append(cube(count))
    if order == 2:
        parts += [np.eye(count), -np.eye(count)]
    return np.vstack([area.centre, area.design_points(np.vstack(parts))])


def spare_points(area: LocalArea) -> Floats:
    """Candidates to complete a design: corners, and inner points in case corners fail."""
    count, rng = len(area.space), generator(0, "spare points")
    if count <= _MAX_FACTORS_FOR_ALL_CORNERS:
        corners = np.array(list(product((-1.0, 1.0), repeat=count)))
    else:
        corners = rng.choice((-1.0, 1.0), (3 * term_count(area.space, 2), count))
    inner = rng.uniform(-0.75, 0.75, (8 * count, count))
    return area.design_points(np.vstack([corners, inner]))


def completion(
    area: LocalArea, order: PolynomialOrder, existing: Floats, spare: Floats, max_variance: float
) -> Floats:
    """Choose spare points to add to the existing ones, each where the prediction variance peaks.

    The choice ends when that variance, in units of σ², is nowhere above `max_variance`. This gives
    a composite design the corners that its interactions need, and repairs a design that constraints
    or failures have damaged.
    """
    known = model_rows(area.space, area.to_local(existing), order)
    rows = model_rows(area.space, area.to_local(spare), order)
    information = known.T @ known + np.eye(rows.shape[1]) / _PRIOR_VARIANCE
    solved = np.linalg.solve(information, rows.T).T
    chosen: list[int] = []
    while len(chosen) < len(spare):
        variances = (solved * rows).sum(axis=1)
        variances[chosen] = 0.0
        # The first of those that tie, whatever the rounding error.
        best = int(np.argmax(variances >= variances.max() * (1 - 1e-4)))
        if variances[best] <= max_variance:
            break
        solved -= np.outer(solved @ rows[best], solved[best]) / (1 + variances[best])
        chosen.append(best)
    return spare[chosen]
